-- Administrators, directory users and browser sessions.

CREATE FUNCTION vmgate._end_sessions() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.session_epoch := OLD.session_epoch + 1;
  RETURN NEW;
END $$;
CREATE TRIGGER end_sessions BEFORE UPDATE ON vmgate.users FOR EACH ROW
WHEN (NEW.active < OLD.active OR NEW.is_admin <> OLD.is_admin OR NEW.directory <> OLD.directory
  OR (NEW.extension, NEW.mailbox_context) IS DISTINCT FROM (OLD.extension, OLD.mailbox_context))
EXECUTE FUNCTION vmgate._end_sessions();

-- A lock by failures ends no session, or anyone could throw a user out. An administrator's lock does.
CREATE FUNCTION vmgate._end_sessions_of_locked() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  UPDATE vmgate.users SET session_epoch = session_epoch + 1 WHERE id = NEW.user_id;
  RETURN NULL;
END $$;
CREATE TRIGGER end_sessions AFTER UPDATE OF locked ON vmgate.credentials FOR EACH ROW WHEN (NEW.locked > OLD.locked)
EXECUTE FUNCTION vmgate._end_sessions_of_locked();

-- Called when a user stops being an administrator who can sign in.
CREATE FUNCTION vmgate._require_an_admin(leaving text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  -- Two administrators who remove each other at once must take turns.
  PERFORM pg_advisory_xact_lock(hashtext('vmgate administrators'));
  IF current_setting('vmgate.allow_no_admin', true) IS DISTINCT FROM 'on' AND NOT EXISTS (
    SELECT FROM vmgate.users u JOIN vmgate.credentials c ON (c.user_id, c.kind) = (u.id, 'password')
    WHERE u.is_admin AND u.active AND NOT c.locked
      AND (u.directory OR EXISTS (SELECT FROM vmgate._secrets s WHERE (s.user_id, s.kind) = (u.id, 'password') AND s.is_current))
  ) THEN
    RAISE restrict_violation USING
      MESSAGE = format('%s is the last administrator', leaving),
      HINT = 'Add another first. To have none, run in SQL: SET vmgate.allow_no_admin = on';
  END IF;
END $$;

CREATE FUNCTION vmgate._keep_an_admin() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF TG_TABLE_NAME = 'credentials' THEN
    PERFORM vmgate._require_an_admin(alias) FROM vmgate.users WHERE id = NEW.user_id AND is_admin AND active;
  ELSIF (NEW.is_admin AND NEW.active) IS NOT TRUE THEN
    PERFORM vmgate._require_an_admin(OLD.alias);
  END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER keep_an_admin AFTER DELETE OR UPDATE OF is_admin, active ON vmgate.users FOR EACH ROW
WHEN (OLD.is_admin AND OLD.active) EXECUTE FUNCTION vmgate._keep_an_admin();
CREATE TRIGGER keep_an_admin AFTER UPDATE OF locked ON vmgate.credentials FOR EACH ROW
WHEN (NEW.kind = 'password' AND NEW.locked > OLD.locked) EXECUTE FUNCTION vmgate._keep_an_admin();

ALTER TABLE vmgate.settings
  ADD web_idle_timeout interval NOT NULL DEFAULT '20 minutes',
  ADD visual_idle_timeout interval NOT NULL DEFAULT '5 minutes',
  ADD web_session_lifetime interval NOT NULL DEFAULT '8 hours',
  ADD CONSTRAINT web_idle_timeout_must_be_1_second_to_30_days CHECK (web_idle_timeout BETWEEN '1 second' AND '30 days'),
  ADD CONSTRAINT visual_idle_timeout_must_be_1_second_to_1_day CHECK (visual_idle_timeout BETWEEN '1 second' AND '1 day'),
  ADD CONSTRAINT web_session_lifetime_must_be_1_second_to_30_days CHECK (web_session_lifetime BETWEEN '1 second' AND '30 days');
COMMENT ON COLUMN vmgate.settings.web_idle_timeout IS 'How long an unused account or console session lasts.';
COMMENT ON COLUMN vmgate.settings.visual_idle_timeout IS 'How long an unused visual voicemail session lasts, and holds its telephony slot.';
COMMENT ON COLUMN vmgate.settings.web_session_lifetime IS 'The longest that any browser session lasts, however busy.';
