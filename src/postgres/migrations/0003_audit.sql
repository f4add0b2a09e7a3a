-- The audit trail, and the triggers that put every change into it however the change was made.

CREATE TABLE vmgate.audit_events (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  at timestamptz NOT NULL DEFAULT clock_timestamp(),
  user_id uuid,
  extension text,
  alias text,
  credential text,
  interface text NOT NULL DEFAULT coalesce(nullif(current_setting('vmgate.interface', true), ''), 'sql'),
  source text DEFAULT nullif(current_setting('vmgate.source', true), ''),
  event text NOT NULL,
  reason text,
  detail jsonb,
  actor text NOT NULL DEFAULT session_user,
  administrator text DEFAULT nullif(current_setting('vmgate.administrator', true), ''),
  key uuid UNIQUE
);
CREATE INDEX ON vmgate.audit_events (at);
CREATE INDEX ON vmgate.audit_events (user_id, id);
CREATE INDEX ON vmgate.audit_events (extension, id);
CREATE INDEX ON vmgate.audit_events (lower(alias), id);
COMMENT ON TABLE vmgate.audit_events IS 'Sign-ins, locks and changes. Rows outlive their user.';
COMMENT ON COLUMN vmgate.audit_events.id IS 'Order of writing.';
COMMENT ON COLUMN vmgate.audit_events.at IS 'When it happened.';
COMMENT ON COLUMN vmgate.audit_events.user_id IS 'The user concerned, if any.';
COMMENT ON COLUMN vmgate.audit_events.extension IS 'Their extension at the time. Null for an unknown ID, which may be a mistyped PIN.';
COMMENT ON COLUMN vmgate.audit_events.alias IS 'Their alias at the time.';
COMMENT ON COLUMN vmgate.audit_events.credential IS 'pin or password, where the event concerns one.';
COMMENT ON COLUMN vmgate.audit_events.interface IS 'The way in, such as phone, cli or sql.';
COMMENT ON COLUMN vmgate.audit_events.source IS 'The calling number or address; null when withheld.';
COMMENT ON COLUMN vmgate.audit_events.event IS 'What happened, such as sign_in_ok, locked or user_changed.';
COMMENT ON COLUMN vmgate.audit_events.reason IS 'Why: the refusal, the broken rule, or the columns that changed.';
COMMENT ON COLUMN vmgate.audit_events.detail IS 'For a change: the old and new values.';
COMMENT ON COLUMN vmgate.audit_events.actor IS 'The database user that wrote the event.';
COMMENT ON COLUMN vmgate.audit_events.administrator IS 'The alias of whoever did it in the console.';
COMMENT ON COLUMN vmgate.audit_events.key IS 'Internal: lets a server repeat a write without doubling it.';

-- Names the way in for the events of the current transaction.
CREATE FUNCTION vmgate._set_origin(interface text, source text, administrator text) RETURNS void LANGUAGE sql AS $$
  SELECT set_config('vmgate.interface', interface, true), set_config('vmgate.source', coalesce(source, ''), true),
    set_config('vmgate.administrator', coalesce(administrator, ''), true)
$$;

CREATE FUNCTION vmgate._audit(subject uuid, credential text, event text, reason text, detail jsonb DEFAULT NULL) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO vmgate.audit_events (user_id, extension, alias, credential, event, reason, detail)
  SELECT u.id, u.extension, u.alias, _audit.credential, _audit.event, _audit.reason, _audit.detail FROM vmgate.users u WHERE u.id = subject;
END $$;

-- Arguments: the first part of the event's name, then the columns whose changes are not worth an event.
CREATE FUNCTION vmgate._audit_change() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  before jsonb := to_jsonb(OLD) - TG_ARGV[1:];
  after jsonb := to_jsonb(NEW) - TG_ARGV[1:];
  whole jsonb := coalesce(to_jsonb(NEW), to_jsonb(OLD));
  columns text;
  subject vmgate.users;
BEGIN
  IF TG_OP = 'UPDATE' THEN
    SELECT jsonb_object_agg(key, before -> key), jsonb_object_agg(key, value), string_agg(key, ',' ORDER BY key)
    INTO before, after, columns FROM jsonb_each(after) WHERE value <> before -> key;
    IF columns IS NULL THEN RETURN NULL; END IF;
  END IF;

  IF TG_TABLE_NAME = 'users' THEN
    subject := jsonb_populate_record(subject, whole);
  ELSIF whole ? 'user_id' THEN
    SELECT * INTO subject FROM vmgate.users WHERE id = (whole ->> 'user_id')::uuid;
  ELSIF whole ? 'extension' THEN
    SELECT * INTO subject FROM vmgate.users WHERE extension = whole ->> 'extension';
  END IF;

  INSERT INTO vmgate.audit_events (user_id, extension, alias, credential, event, reason, detail) VALUES (
    subject.id, coalesce(whole ->> 'extension', subject.extension), subject.alias, whole ->> 'kind',
    TG_ARGV[0] || CASE TG_OP WHEN 'INSERT' THEN '_added' WHEN 'UPDATE' THEN '_changed' ELSE '_removed' END,
    columns, jsonb_strip_nulls(jsonb_build_object('name', whole -> 'name')) || jsonb_build_object('old', before, 'new', after));
  RETURN NULL;
END $$;

CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON vmgate.authentication_rules FOR EACH ROW EXECUTE FUNCTION vmgate._audit_change('rule');
CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON vmgate.user_templates FOR EACH ROW EXECUTE FUNCTION vmgate._audit_change('template');
CREATE TRIGGER audit AFTER UPDATE ON vmgate.settings FOR EACH ROW EXECUTE FUNCTION vmgate._audit_change('settings');
CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON vmgate.alternate_extensions FOR EACH ROW EXECUTE FUNCTION vmgate._audit_change('alternate_extension');
CREATE TRIGGER audit AFTER DELETE ON vmgate.retired_mailboxes FOR EACH ROW EXECUTE FUNCTION vmgate._audit_change('retired_mailbox');
CREATE TRIGGER audit AFTER INSERT OR DELETE ON vmgate.users FOR EACH ROW EXECUTE FUNCTION vmgate._audit_change('user', 'id');

CREATE TRIGGER audit_update AFTER UPDATE ON vmgate.users FOR EACH ROW
EXECUTE FUNCTION vmgate._audit_change('user', 'last_sign_in_at', 'enrollment_step', 'session_epoch');
-- Storing a secret, which has an event of its own, moves changed_at to a moment within the transaction.
CREATE TRIGGER audit_update AFTER UPDATE ON vmgate.credentials FOR EACH ROW
WHEN (NEW.changed_at = OLD.changed_at OR NEW.changed_at <= now() OR NEW.changed_at > clock_timestamp()
  OR (NEW.rule, NEW.cannot_change, NEW.does_not_expire) <> (OLD.rule, OLD.cannot_change, OLD.does_not_expire))
EXECUTE FUNCTION vmgate._audit_change('credential', 'locked', 'locked_until', 'lock_epoch');

CREATE FUNCTION vmgate._audit_lock() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NEW.locked AND NOT OLD.locked THEN
    PERFORM vmgate._audit(NEW.user_id, NEW.kind, 'locked', 'administrator');
  ELSIF NEW.locked_until > greatest(OLD.locked_until, '-infinity') THEN
    -- A lock that passes between a centre and a branch already has its event, from where it was raised.
    IF current_setting('vmgate.interface', true) = 'branch' AND NEW.kind = 'pin' THEN RETURN NULL; END IF;
    PERFORM vmgate._audit(NEW.user_id, NEW.kind, 'locked', 'failures', jsonb_build_object('until', NEW.locked_until));
  ELSIF NEW.lock_epoch <> OLD.lock_epoch AND (OLD.locked > NEW.locked OR OLD.locked_until > now()) THEN
    PERFORM vmgate._audit(NEW.user_id, NEW.kind, 'unlocked', NULL);
  END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER audit_lock AFTER UPDATE OF locked, locked_until ON vmgate.credentials FOR EACH ROW EXECUTE FUNCTION vmgate._audit_lock();
