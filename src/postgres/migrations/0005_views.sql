-- What Asterisk reads, and what a help desk reads.

-- res_config_pgsql splits values at semicolons and decodes ^XX.
CREATE FUNCTION vmgate._realtime_text(value text) RETURNS text LANGUAGE sql IMMUTABLE
AS $$ SELECT pg_catalog.replace(pg_catalog.replace(value, '^', '^5E'), ';', '^3B') $$;

CREATE VIEW vmgate.asterisk_mailboxes AS
SELECT
  id::text AS uniqueid,
  mailbox_context::text AS context,
  extension AS mailbox,
  '-managed-by-vmgate'::text AS password,
  vmgate._realtime_text(btrim(first_name || ' ' || last_name)) AS fullname,
  vmgate._realtime_text(concat_ws('|', email, id || '@' || (SELECT imap_copy_domain FROM vmgate.settings))) AS email,
  vmgate._realtime_text(pager) AS pager,
  vmgate._realtime_text(concat_ws('|', nullif(mailbox_options, ''), 'dialout=', 'callback=')) AS options,
  substring(mailbox_options FROM '(?:^|\|)hidefromdir=([^|]*)') AS hidefromdir,
  (SELECT string_agg(vmgate._realtime_text(found[1]), ';') FROM regexp_matches(mailbox_options, '(?:^|\|)alias=([^|]*)', 'g') AS found) AS alias
FROM vmgate.users WHERE extension IS NOT NULL;
COMMENT ON VIEW vmgate.asterisk_mailboxes IS 'The mailboxes, as app_voicemail reads them through realtime.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.uniqueid IS 'The user''s id.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.context IS 'The mailbox''s context.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.mailbox IS 'The primary extension.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.password IS 'Not a PIN: it cannot be dialled, and its dash turns off app_voicemail''s own PIN change.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.fullname IS 'First and last name.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.email IS 'Where new messages are mailed: the user''s addresses, then the one for IMAP.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.pager IS 'Where short notices are mailed.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.options IS 'The user''s mailbox options, with dialling out turned off.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.hidefromdir IS 'That option, where the dial-by-name directory looks for it.';
COMMENT ON COLUMN vmgate.asterisk_mailboxes.alias IS 'The alias options: other names in the dial-by-name directory.';

CREATE VIEW vmgate._credential_status AS
SELECT
  c.user_id, c.kind, c.must_change, expiry.at AS expires_at, lock.until AS locked_until,
  CASE
    WHEN secret.id IS NULL THEN 'not_set'
    WHEN c.locked THEN 'locked_by_administrator'
    WHEN lock.until IS NOT NULL THEN 'locked'
    WHEN c.must_change THEN 'must_change'
    WHEN expiry.at <= now() THEN 'expired'
    WHEN expiry.at <= now() + r.expiry_warning THEN 'expiring'
    ELSE 'ok'
  END AS status
FROM vmgate.credentials c
JOIN vmgate.authentication_rules r ON r.name = c.rule
LEFT JOIN vmgate._secrets secret ON (secret.user_id, secret.kind) = (c.user_id, c.kind) AND secret.is_current
CROSS JOIN LATERAL (SELECT CASE WHEN NOT c.does_not_expire AND secret.id IS NOT NULL THEN c.changed_at + r.expires_after END) AS expiry (at)
CROSS JOIN LATERAL (SELECT CASE WHEN c.locked THEN 'infinity' WHEN c.locked_until > now() THEN c.locked_until END) AS lock (until);
COMMENT ON VIEW vmgate._credential_status IS 'Internal: the state of each credential.';
COMMENT ON COLUMN vmgate._credential_status.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._credential_status.kind IS 'pin or password.';
COMMENT ON COLUMN vmgate._credential_status.must_change IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credential_status.expires_at IS 'Null if it never expires.';
COMMENT ON COLUMN vmgate._credential_status.locked_until IS 'Null unless it is locked now.';
COMMENT ON COLUMN vmgate._credential_status.status IS 'The first thing that stands between it and a plain sign-in.';

CREATE VIEW vmgate._idle_users AS
SELECT id, deadline FROM vmgate.users, LATERAL (
  SELECT greatest(coalesce(last_sign_in_at, created_at), activated_at) + (SELECT nullif(inactivity_days, 0) * interval '24 hours' FROM vmgate.settings)
) AS idle (deadline) WHERE deadline < now();
COMMENT ON VIEW vmgate._idle_users IS 'Internal: the users who are past the inactivity limit.';
COMMENT ON COLUMN vmgate._idle_users.id IS 'The user.';
COMMENT ON COLUMN vmgate._idle_users.deadline IS 'When they passed it.';

CREATE VIEW vmgate.account_status AS
SELECT
  u.id AS user_id, u.extension, u.alias, u.first_name, u.last_name,
  activity.active, u.needs_enrollment, u.last_sign_in_at,
  CASE WHEN activity.active THEN pin.status ELSE 'inactive' END AS pin_status,
  pin.locked_until IS NOT NULL AS pin_locked, pin.locked_until AS pin_locked_until, pin.expires_at AS pin_expires_at,
  CASE WHEN NOT activity.active THEN 'inactive' WHEN u.directory AND password.locked_until IS NULL THEN 'directory'
    WHEN u.directory THEN 'locked' ELSE password.status END AS password_status,
  password.locked_until IS NOT NULL AS password_locked, password.locked_until AS password_locked_until,
  CASE WHEN NOT u.directory THEN password.expires_at END AS password_expires_at
FROM vmgate.users u
JOIN vmgate._credential_status pin ON (pin.user_id, pin.kind) = (u.id, 'pin')
JOIN vmgate._credential_status password ON (password.user_id, password.kind) = (u.id, 'password')
CROSS JOIN LATERAL (SELECT u.active AND NOT EXISTS (SELECT FROM vmgate._idle_users i WHERE i.id = u.id)) AS activity (active);
COMMENT ON VIEW vmgate.account_status IS 'Why a user can or cannot sign in.';
COMMENT ON COLUMN vmgate.account_status.user_id IS 'The user''s id.';
COMMENT ON COLUMN vmgate.account_status.extension IS 'The primary extension.';
COMMENT ON COLUMN vmgate.account_status.alias IS 'The sign-in name.';
COMMENT ON COLUMN vmgate.account_status.first_name IS 'Given name.';
COMMENT ON COLUMN vmgate.account_status.last_name IS 'Family name.';
COMMENT ON COLUMN vmgate.account_status.active IS 'False if marked inactive, or past the inactivity limit and not yet marked.';
COMMENT ON COLUMN vmgate.account_status.needs_enrollment IS 'Enrollment is unfinished.';
COMMENT ON COLUMN vmgate.account_status.last_sign_in_at IS 'The last sign-in on any interface.';
COMMENT ON COLUMN vmgate.account_status.pin_status IS 'The first that applies of inactive, not_set, locked_by_administrator, locked, must_change, expired, expiring, ok.';
COMMENT ON COLUMN vmgate.account_status.pin_locked IS 'The PIN is locked now, by failures or by an administrator.';
COMMENT ON COLUMN vmgate.account_status.pin_locked_until IS 'When that lock ends; infinity needs an administrator.';
COMMENT ON COLUMN vmgate.account_status.pin_expires_at IS 'When the PIN expires; null is never.';
COMMENT ON COLUMN vmgate.account_status.password_status IS 'As pin_status, for the password; directory when LDAP checks it.';
COMMENT ON COLUMN vmgate.account_status.password_locked IS 'As pin_locked, for the password.';
COMMENT ON COLUMN vmgate.account_status.password_locked_until IS 'As pin_locked_until, for the password.';
COMMENT ON COLUMN vmgate.account_status.password_expires_at IS 'As pin_expires_at, for the password.';
