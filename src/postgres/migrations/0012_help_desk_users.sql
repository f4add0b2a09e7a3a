-- Users who staff the help desk, and the site's time zone.

ALTER TABLE vmgate.users ADD is_helpdesk boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN vmgate.users.is_helpdesk IS 'May find users, unlock them and reset their PINs, in the console and through /vmrest.';
CREATE TRIGGER end_sessions_of_help_desk BEFORE UPDATE ON vmgate.users FOR EACH ROW WHEN (NEW.is_helpdesk <> OLD.is_helpdesk)
EXECUTE FUNCTION vmgate._end_sessions();

ALTER TABLE vmgate.settings ADD time_zone text;
COMMENT ON COLUMN vmgate.settings.time_zone IS 'The time zone of pages and e-mail, such as Europe/Paris; null is the server''s.';

CREATE FUNCTION vmgate._check_time_zone() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_timezone_names WHERE name = NEW.time_zone AND name ~ '^(UTC$|[A-Z]\w+/)') THEN
    RAISE check_violation USING MESSAGE = format('there is no time zone named "%s"', NEW.time_zone), HINT = 'Give a name such as America/New_York or UTC';
  END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER check_time_zone BEFORE UPDATE ON vmgate.settings FOR EACH ROW WHEN (NEW.time_zone <> coalesce(OLD.time_zone, ' '))
EXECUTE FUNCTION vmgate._check_time_zone();
