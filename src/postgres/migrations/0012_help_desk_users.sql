-- Users who staff the help desk, what the console shows them, and the site's time zone.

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

-- The console's first page looks here for what is about to expire.
CREATE INDEX credentials_that_expire ON vmgate.credentials (rule, changed_at) WHERE NOT must_change AND NOT does_not_expire;

-- A directory user's password has no hash here, but can still be locked by an administrator.
CREATE OR REPLACE VIEW vmgate.account_status AS
SELECT
  u.id AS user_id, u.extension, u.alias, u.first_name, u.last_name,
  activity.active, u.needs_enrollment, u.last_sign_in_at,
  CASE WHEN activity.active THEN pin.status ELSE 'inactive' END AS pin_status,
  pin.locked_until IS NOT NULL AS pin_locked, pin.locked_until AS pin_locked_until, pin.expires_at AS pin_expires_at,
  CASE
    WHEN NOT activity.active THEN 'inactive'
    WHEN NOT u.directory THEN password.status
    WHEN password.locked_until IS NULL THEN 'directory'
    WHEN (SELECT c.locked FROM vmgate.credentials c WHERE (c.user_id, c.kind) = (u.id, 'password')) THEN 'locked_by_administrator'
    ELSE 'locked'
  END AS password_status,
  password.locked_until IS NOT NULL AS password_locked, password.locked_until AS password_locked_until,
  CASE WHEN NOT u.directory THEN password.expires_at END AS password_expires_at
FROM vmgate.users u
JOIN vmgate._credential_status pin ON (pin.user_id, pin.kind) = (u.id, 'pin')
JOIN vmgate._credential_status password ON (password.user_id, password.kind) = (u.id, 'password')
CROSS JOIN LATERAL (SELECT u.active AND NOT EXISTS (SELECT FROM vmgate._idle_users i WHERE i.id = u.id)) AS activity (active);
