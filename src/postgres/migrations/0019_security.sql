-- Second factors, scripts' tokens, the events that a syslog receiver is owed, and users who have left the directory.

ALTER TABLE vmgate.settings ADD require_second_factor boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN vmgate.settings.require_second_factor IS
  'Administrators and the help desk must enroll an authenticator app before they can use the console or their account page.';

CREATE TABLE vmgate._second_factors (
  user_id uuid PRIMARY KEY REFERENCES vmgate.users ON DELETE CASCADE,
  pepper_id text NOT NULL,
  box text NOT NULL,
  last_step bigint NOT NULL,
  recovery_hashes text[] NOT NULL
);
COMMENT ON TABLE vmgate._second_factors IS 'Internal: the authenticator apps that users have enrolled.';
COMMENT ON COLUMN vmgate._second_factors.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._second_factors.pepper_id IS 'The pepper that the secret is sealed with.';
COMMENT ON COLUMN vmgate._second_factors.box IS 'The sealed TOTP secret.';
COMMENT ON COLUMN vmgate._second_factors.last_step IS 'The time step of the last code that was used. Only a later one works.';
COMMENT ON COLUMN vmgate._second_factors.recovery_hashes IS 'SHA-256 of each random recovery code that is left.';

-- A session that began without the code must not outlast its enrollment, nor one that began with it its removal.
CREATE FUNCTION vmgate._note_second_factor() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  subject uuid := coalesce(NEW.user_id, OLD.user_id);
BEGIN
  UPDATE vmgate.users SET session_epoch = session_epoch + 1 WHERE id = subject;
  PERFORM vmgate._cancel_links(subject);
  PERFORM vmgate._audit(subject, 'password', CASE TG_OP WHEN 'INSERT' THEN 'second_factor_added' ELSE 'second_factor_removed' END, NULL);
  RETURN NULL;
END $$;
CREATE TRIGGER note AFTER INSERT OR DELETE ON vmgate._second_factors FOR EACH ROW EXECUTE FUNCTION vmgate._note_second_factor();

CREATE OR REPLACE FUNCTION vmgate._why_no_link(subject uuid) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN u.extension IS NULL THEN 'the user has no mailbox'
    WHEN u.email IS NULL THEN 'the user has no e-mail address'
    WHEN NOT u.active OR EXISTS (SELECT FROM vmgate._idle_users i WHERE i.id = u.id) THEN 'the user is inactive'
    WHEN c.locked OR c.locked_until = 'infinity' THEN 'only an administrator can unlock the PIN'
    WHEN c.cannot_change THEN 'the user may not change the PIN'
    WHEN EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = u.id) THEN 'the PIN is changed only at the centre'
    WHEN EXISTS (SELECT FROM vmgate._second_factors WHERE user_id = u.id) THEN 'the user has a second factor, and sets the PIN on the account page'
  END FROM vmgate.users u JOIN vmgate._credentials c ON (c.user_id, c.kind) = (u.id, 'pin') WHERE u.id = subject
$$;

CREATE TABLE vmgate._tokens (
  user_id uuid REFERENCES vmgate.users ON DELETE CASCADE,
  name vmgate.label,
  hash text NOT NULL UNIQUE,
  created_at timestamptz NOT NULL DEFAULT now(),
  last_used_at timestamptz,
  CONSTRAINT the_user_already_has_a_token_of_that_name PRIMARY KEY (user_id, name)
);
COMMENT ON TABLE vmgate._tokens IS 'Internal: what scripts give to /vmrest in place of a password.';
COMMENT ON COLUMN vmgate._tokens.user_id IS 'The user whose role it has.';
COMMENT ON COLUMN vmgate._tokens.name IS 'What it is for.';
COMMENT ON COLUMN vmgate._tokens.hash IS 'SHA-256 of the random token.';
COMMENT ON COLUMN vmgate._tokens.created_at IS 'When it was made.';
COMMENT ON COLUMN vmgate._tokens.last_used_at IS 'When it last signed in, to the minute.';

CREATE TABLE vmgate._syslog (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  sender uuid NOT NULL,
  sender_until timestamptz NOT NULL,
  last_error text
);
COMMENT ON TABLE vmgate._syslog IS 'Internal: which server sends the audit trail. Until one has, no event is kept for it.';
COMMENT ON COLUMN vmgate._syslog.only_row IS 'Always true.';
COMMENT ON COLUMN vmgate._syslog.sender IS 'That server.';
COMMENT ON COLUMN vmgate._syslog.sender_until IS 'When another may take over. The sender keeps this in the future.';
COMMENT ON COLUMN vmgate._syslog.last_error IS 'Why the latest events were not delivered; null if they were.';

-- A row here commits with its event, however late, so there is no position in the trail that an event could slip behind.
CREATE TABLE vmgate._unsent_events (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  event_id bigint NOT NULL,
  since timestamptz NOT NULL DEFAULT clock_timestamp()
);
COMMENT ON TABLE vmgate._unsent_events IS 'Internal: the audit events that the syslog receiver has yet to get.';
COMMENT ON COLUMN vmgate._unsent_events.id IS 'Order of queueing.';
COMMENT ON COLUMN vmgate._unsent_events.event_id IS 'The event.';
COMMENT ON COLUMN vmgate._unsent_events.since IS 'When it began to wait.';

CREATE FUNCTION vmgate._queue_for_syslog() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  INSERT INTO vmgate._unsent_events (event_id) SELECT NEW.id FROM vmgate._syslog WHERE sender_until > now() - interval '30 days';
  RETURN NULL;
END $$;
CREATE TRIGGER queue_for_syslog AFTER INSERT ON vmgate.audit_events FOR EACH ROW EXECUTE FUNCTION vmgate._queue_for_syslog();
CREATE TRIGGER queue_again_for_syslog AFTER UPDATE ON vmgate.audit_events FOR EACH ROW
WHEN ((NEW.event, NEW.reason) IS DISTINCT FROM (OLD.event, OLD.reason)) EXECUTE FUNCTION vmgate._queue_for_syslog();

CREATE TABLE vmgate._directory_leavers (user_id uuid PRIMARY KEY REFERENCES vmgate.users ON DELETE CASCADE, reason text NOT NULL);
COMMENT ON TABLE vmgate._directory_leavers IS 'Internal: users who are known to have left the directory. Each is acted on once.';
COMMENT ON COLUMN vmgate._directory_leavers.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._directory_leavers.reason IS 'disabled, expired, locked or gone.';

ALTER TABLE vmgate._task_runs ADD next_due timestamptz, ADD last_error text;
COMMENT ON COLUMN vmgate._task_runs.due IS 'When its latest run began or, before the first, when it was first scheduled.';
COMMENT ON COLUMN vmgate._task_runs.next_due IS 'When the next is due.';
COMMENT ON COLUMN vmgate._task_runs.last_error IS 'Why the latest try failed; null if it did not.';
