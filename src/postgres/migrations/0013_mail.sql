-- Notices that wait to be mailed, and the links by which users choose a PIN.

ALTER TABLE vmgate.settings ADD self_service_reset boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN vmgate.settings.self_service_reset IS 'Users who have forgotten their PIN may ask for a link by e-mail. The server must be running with SMTP_URL and WEB_URL.';

CREATE TABLE vmgate._mailer (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  seen_at timestamptz NOT NULL,
  pages_seen_at timestamptz,
  last_error text
);
COMMENT ON TABLE vmgate._mailer IS 'Internal: whether a server sends mail. Until one has, no notice is kept.';
COMMENT ON COLUMN vmgate._mailer.only_row IS 'Always true.';
COMMENT ON COLUMN vmgate._mailer.seen_at IS 'When a server with SMTP_URL last ran.';
COMMENT ON COLUMN vmgate._mailer.pages_seen_at IS 'The same, of one that also has a WEB_URL for links to lead to.';
COMMENT ON COLUMN vmgate._mailer.last_error IS 'Why the latest message was not sent; null if it was, or if only its address was at fault.';

CREATE TABLE vmgate._notices (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  user_id uuid NOT NULL REFERENCES vmgate.users ON DELETE CASCADE,
  kind text NOT NULL,
  facts jsonb NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  due_at timestamptz NOT NULL DEFAULT now(),
  attempts integer NOT NULL DEFAULT 0,
  last_error text
);
CREATE INDEX ON vmgate._notices (user_id);
CREATE INDEX ON vmgate._notices ((kind NOT IN ('reset-link', 'locked')), due_at, id);
COMMENT ON TABLE vmgate._notices IS 'Internal: messages that have yet to be sent.';
COMMENT ON COLUMN vmgate._notices.id IS 'Order of queueing.';
COMMENT ON COLUMN vmgate._notices.user_id IS 'Who it is for.';
COMMENT ON COLUMN vmgate._notices.kind IS 'What it tells of, which decides its template.';
COMMENT ON COLUMN vmgate._notices.facts IS 'What the template is filled in with.';
COMMENT ON COLUMN vmgate._notices.created_at IS 'When it was queued.';
COMMENT ON COLUMN vmgate._notices.due_at IS 'When it is next tried. A node that takes it puts this off.';
COMMENT ON COLUMN vmgate._notices.attempts IS 'How often it has been tried.';
COMMENT ON COLUMN vmgate._notices.last_error IS 'Why the latest try failed.';

CREATE TABLE vmgate._refused_addresses (
  user_id uuid PRIMARY KEY REFERENCES vmgate.users ON DELETE CASCADE,
  email text NOT NULL,
  at timestamptz NOT NULL DEFAULT now(),
  cause text NOT NULL
);
COMMENT ON TABLE vmgate._refused_addresses IS 'Internal: users whose latest notice was dropped, as the mail server does not know their address.';
COMMENT ON COLUMN vmgate._refused_addresses.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._refused_addresses.email IS 'Their address at the time.';
COMMENT ON COLUMN vmgate._refused_addresses.at IS 'When it was refused.';
COMMENT ON COLUMN vmgate._refused_addresses.cause IS 'What the mail server said.';

CREATE TABLE vmgate._notified (
  user_id uuid REFERENCES vmgate.users ON DELETE CASCADE,
  topic text,
  times timestamptz[] NOT NULL,
  PRIMARY KEY (user_id, topic)
);
COMMENT ON TABLE vmgate._notified IS 'Internal: what keeps a user from being told one thing too often.';
COMMENT ON COLUMN vmgate._notified.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._notified.topic IS 'What they were told of.';
COMMENT ON COLUMN vmgate._notified.times IS 'The last five times, newest first.';

CREATE TABLE vmgate._links (
  user_id uuid REFERENCES vmgate.users ON DELETE CASCADE,
  kind text,
  token_hash bytea NOT NULL UNIQUE,
  secret_id bigint,
  expires_at timestamptz NOT NULL,
  PRIMARY KEY (user_id, kind)
);
COMMENT ON TABLE vmgate._links IS 'Internal: the links that have been mailed and not yet used.';
COMMENT ON COLUMN vmgate._links.user_id IS 'Whose PIN it sets.';
COMMENT ON COLUMN vmgate._links.kind IS 'reset-link or invitation.';
COMMENT ON COLUMN vmgate._links.token_hash IS 'SHA-256 of the random token in the link.';
COMMENT ON COLUMN vmgate._links.secret_id IS 'The PIN that it may replace.';
COMMENT ON COLUMN vmgate._links.expires_at IS 'When it stops working.';

-- Notices are kept through an outage, until no server has sent mail for as long as a notice is worth keeping.
CREATE FUNCTION vmgate._keeps_notices() RETURNS boolean LANGUAGE sql STABLE
AS $$ SELECT EXISTS (SELECT FROM vmgate._mailer WHERE seen_at > now() - interval '3 days') $$;

-- A server that sends mail is running now. Each says so every 10 minutes.
CREATE FUNCTION vmgate._mail_is_on(with_pages boolean) RETURNS boolean LANGUAGE sql STABLE
AS $$ SELECT EXISTS (SELECT FROM vmgate._mailer WHERE CASE WHEN with_pages THEN pages_seen_at ELSE seen_at END > now() - interval '15 minutes') $$;

-- True, once, if the user has not been told of this topic since that time, nor five times within a day.
CREATE FUNCTION vmgate._take_turn(subject uuid, of_topic text, since timestamptz, daily_limit boolean DEFAULT false) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO vmgate._notified AS n VALUES (subject, of_topic, ARRAY[now()]) ON CONFLICT (user_id, topic)
  DO UPDATE SET times = now() || n.times[1:4]
  WHERE n.times[1] < since AND (daily_limit AND n.times[5] > now() - interval '24 hours') IS NOT TRUE;
  RETURN FOUND;
END $$;

CREATE FUNCTION vmgate._cancel_links(subject uuid) RETURNS void LANGUAGE sql AS $$
  DELETE FROM vmgate._notices WHERE user_id = subject AND kind IN ('reset-link', 'invitation');
  DELETE FROM vmgate._links WHERE user_id = subject;
$$;

CREATE FUNCTION vmgate._cancel_links_of_user() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM vmgate._cancel_links(NEW.id);
  RETURN NULL;
END $$;
CREATE TRIGGER cancel_links AFTER UPDATE ON vmgate.users FOR EACH ROW
WHEN ((NEW.email, NEW.extension) IS DISTINCT FROM (OLD.email, OLD.extension) OR NEW.active < OLD.active)
EXECUTE FUNCTION vmgate._cancel_links_of_user();

CREATE FUNCTION vmgate._notify_of_event() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NEW.event = 'pin_changed' THEN PERFORM vmgate._cancel_links(NEW.user_id); END IF;
  -- A user who is only now being added is told nothing, and those of a branch are told by its centre.
  IF NOT vmgate._keeps_notices() OR NOT EXISTS (
    SELECT FROM vmgate.users WHERE id = NEW.user_id AND email IS NOT NULL AND created_at <> now()
      AND NOT EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = id)
  ) THEN RETURN NULL; END IF;

  IF NEW.event = 'locked' THEN
    -- A PIN or password that was never set locks too, but that shuts nobody out, and must not use up the hour's notice.
    IF NOT EXISTS (SELECT FROM vmgate._secrets WHERE (user_id, kind) = (NEW.user_id, NEW.credential) AND is_current)
      AND NOT (NEW.credential = 'password' AND (SELECT directory FROM vmgate.users WHERE id = NEW.user_id))
    THEN RETURN NULL; END IF;
    IF EXISTS (SELECT FROM vmgate._notices WHERE user_id = NEW.user_id AND kind LIKE 'locked%') THEN RETURN NULL; END IF;
    IF NOT vmgate._take_turn(NEW.user_id, 'locked', now() - interval '1 hour') THEN RETURN NULL; END IF;
  END IF;
  INSERT INTO vmgate._notices (user_id, kind, facts) VALUES (NEW.user_id,
    CASE WHEN NEW.event = 'locked' THEN CASE NEW.reason WHEN 'administrator' THEN 'locked-by-administrator' ELSE 'locked' END
      WHEN NEW.reason = 'user' THEN 'changed' ELSE 'reset' END,
    jsonb_build_object('credential', NEW.credential, 'time', NEW.at, 'source', NEW.source));
  RETURN NULL;
END $$;
CREATE TRIGGER notify AFTER INSERT ON vmgate.audit_events FOR EACH ROW
WHEN (NEW.event IN ('locked', 'pin_changed', 'password_changed')) EXECUTE FUNCTION vmgate._notify_of_event();

-- Null if a link may set this user's PIN.
CREATE FUNCTION vmgate._why_no_link(subject uuid) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN u.extension IS NULL THEN 'the user has no mailbox'
    WHEN u.email IS NULL THEN 'the user has no e-mail address'
    WHEN NOT u.active OR EXISTS (SELECT FROM vmgate._idle_users i WHERE i.id = u.id) THEN 'the user is inactive'
    WHEN c.locked OR c.locked_until = 'infinity' THEN 'only an administrator can unlock the PIN'
    WHEN c.cannot_change THEN 'the user may not change the PIN'
    WHEN EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = u.id) THEN 'the PIN is changed only at the centre'
  END FROM vmgate.users u JOIN vmgate.credentials c ON (c.user_id, c.kind) = (u.id, 'pin') WHERE u.id = subject
$$;

-- Null if it has queued an invitation, or else why not. The queue may have been empty when this was planned.
CREATE FUNCTION vmgate._invite(subject uuid) RETURNS text LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
  why text := vmgate._why_no_link(subject);
BEGIN
  IF why IS NOT NULL THEN RETURN why; END IF;
  -- Of two that were mailed, only the second would work.
  DELETE FROM vmgate._notices WHERE user_id = subject AND kind = 'invitation';
  INSERT INTO vmgate._notices (user_id, kind, facts) VALUES (subject, 'invitation', '{}');
  PERFORM vmgate._audit(subject, 'pin', 'link_requested', 'invitation');
  RETURN NULL;
END $$;

CREATE FUNCTION vmgate.invite(extension text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT vmgate._mail_is_on(true) THEN
    RAISE EXCEPTION 'invitations need a running server that was started with SMTP_URL and WEB_URL';
  END IF;
  RETURN coalesce(vmgate._invite(vmgate.user_id(extension)), 'invited');
END $$;
COMMENT ON FUNCTION vmgate.invite IS 'Mails the user a link by which to choose a PIN. Returns "invited", or the reason why they cannot be.';
