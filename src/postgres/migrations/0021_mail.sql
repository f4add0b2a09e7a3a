-- A notice is followed to each of its addresses, and leaves a record if it is given up on.

ALTER TABLE vmgate._notices ADD answers jsonb NOT NULL DEFAULT '{}';
COMMENT ON COLUMN vmgate._notices.answers IS 'The addresses that are not tried again: null for one that took it, or why it was refused for good.';
COMMENT ON COLUMN vmgate._notices.due_at IS 'When it is next tried. A node keeps putting this off for as long as it is sending it.';

CREATE TABLE vmgate._undelivered_notices (
  user_id uuid REFERENCES vmgate.users ON DELETE CASCADE,
  kind text,
  at timestamptz NOT NULL,
  cause text NOT NULL,
  PRIMARY KEY (user_id, kind)
);
COMMENT ON TABLE vmgate._undelivered_notices IS 'Internal: the latest notice of each kind that was given up on, until another of its kind is delivered.';
COMMENT ON COLUMN vmgate._undelivered_notices.user_id IS 'Who it was for.';
COMMENT ON COLUMN vmgate._undelivered_notices.kind IS 'As in _notices.';
COMMENT ON COLUMN vmgate._undelivered_notices.at IS 'When it was given up on.';
COMMENT ON COLUMN vmgate._undelivered_notices.cause IS 'Why.';

ALTER TABLE vmgate._refused_addresses DROP CONSTRAINT _refused_addresses_pkey, ADD PRIMARY KEY (user_id, email);
WITH lists AS (DELETE FROM vmgate._refused_addresses WHERE email LIKE '%|%' RETURNING *)
INSERT INTO vmgate._refused_addresses SELECT DISTINCT user_id, unnest(string_to_array(email, '|')), at, cause FROM lists;
COMMENT ON TABLE vmgate._refused_addresses IS 'Internal: addresses that the mail server refused for good, the last time that they were tried.';
COMMENT ON COLUMN vmgate._refused_addresses.email IS 'One of the addresses that they had at the time.';

-- Every copy of a notice that may have arrived has a link of its own.
ALTER TABLE vmgate._links DROP CONSTRAINT _links_pkey, DROP CONSTRAINT _links_token_hash_key, ADD PRIMARY KEY (token_hash),
  ADD notice_id bigint NOT NULL DEFAULT 0;
CREATE INDEX ON vmgate._links (user_id);
COMMENT ON COLUMN vmgate._links.notice_id IS 'The notice that carried it. It works until a later one of its kind is delivered.';

CREATE VIEW vmgate._warnings AS
WITH reachable AS NOT MATERIALIZED (
  SELECT id, directory, greatest(coalesce(last_sign_in_at, created_at), activated_at) AS idle_since FROM vmgate.users u
  WHERE email IS NOT NULL AND active AND NOT EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = u.id))
SELECT u.id AS user_id, 'expiring' AS kind, s.kind::text AS credential, s.expires_at AS deadline, c.changed_at AS since
FROM reachable u JOIN vmgate._credential_status s ON s.user_id = u.id JOIN vmgate.credentials c ON (c.user_id, c.kind) = (u.id, s.kind)
WHERE s.status = 'expiring' AND NOT (s.kind = 'password' AND u.directory)
UNION ALL
SELECT u.id, 'inactive-soon', NULL, idle_since + inactivity_days * interval '24 hours', idle_since
FROM reachable u, vmgate.settings
WHERE inactivity_days > 0 AND now() - idle_since BETWEEN
  (inactivity_days - least(7, inactivity_days / 2.0)) * interval '24 hours' AND inactivity_days * interval '24 hours';
COMMENT ON VIEW vmgate._warnings IS 'Internal: the warnings that are true now. One is queued from here, and looked up again as it is sent.';
COMMENT ON COLUMN vmgate._warnings.user_id IS 'Who it is for.';
COMMENT ON COLUMN vmgate._warnings.kind IS 'expiring or inactive-soon.';
COMMENT ON COLUMN vmgate._warnings.credential IS 'The one that expires.';
COMMENT ON COLUMN vmgate._warnings.deadline IS 'When it happens.';
COMMENT ON COLUMN vmgate._warnings.since IS 'When the count towards that began.';

-- An invitation that is still waiting goes to the new address. It is queued afresh, as a node may be sending it to the old one.
CREATE OR REPLACE FUNCTION vmgate._cancel_links_of_user() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  is_owed CONSTANT boolean := EXISTS (SELECT FROM vmgate._notices WHERE (user_id, kind) = (NEW.id, 'invitation'));
BEGIN
  PERFORM vmgate._cancel_links(NEW.id);
  IF is_owed AND vmgate._why_no_link(NEW.id) IS NULL THEN
    INSERT INTO vmgate._notices (user_id, kind, facts) VALUES (NEW.id, 'invitation', '{}');
  END IF;
  RETURN NULL;
END $$;
