-- The console shows these comments as its help, so they are written for someone who is new to vmgate.

COMMENT ON COLUMN vmgate.users.extension IS
  'The primary extension, which is also the mailbox number. Leading zeros count: 0123 is not 123. Null for a user without a mailbox.';
COMMENT ON COLUMN vmgate.users.alias IS
  'The name for signing in to the web pages and IMAP. Upper and lower case are the same. By default it is the extension.';
COMMENT ON COLUMN vmgate.users.email IS
  'Where notices and new messages are mailed. Separate several addresses with |.';
COMMENT ON COLUMN vmgate.users.needs_enrollment IS
  'At their next call, the user is asked to record a name and a greeting.';
COMMENT ON COLUMN vmgate.credentials.rule IS
  'The rule that sets its lockout, expiry and length.';
COMMENT ON COLUMN vmgate.credentials.must_change IS
  'The user must choose a new one at the next sign-in.';
COMMENT ON COLUMN vmgate.credentials.cannot_change IS
  'Only an administrator can change it. This suits a shared mailbox.';
COMMENT ON COLUMN vmgate.credentials.does_not_expire IS
  'It never expires, whatever its rule says.';
COMMENT ON COLUMN vmgate.credentials.locked IS
  'Nobody can sign in with it until an administrator unlocks it.';
COMMENT ON COLUMN vmgate.authentication_rules.name IS
  'The name by which you choose this rule for a user or a template.';
COMMENT ON COLUMN vmgate.authentication_rules.kind IS
  'Whether the rule is for PINs or for passwords.';
COMMENT ON COLUMN vmgate.authentication_rules.failed_attempts IS
  'With 3, the third wrong attempt locks it. 0 means that it never locks.';
COMMENT ON COLUMN vmgate.authentication_rules.reset_after IS
  'Wrong attempts are forgotten this long after the last one, such as 30 minutes.';
COMMENT ON COLUMN vmgate.authentication_rules.lockout_duration IS
  'How long a lock lasts. Even the right PIN or password is refused meanwhile, and trying does not make the lock longer.';
COMMENT ON COLUMN vmgate.authentication_rules.admin_must_unlock IS
  'A lock does not end by itself. An administrator or the help desk must lift it.';
COMMENT ON COLUMN vmgate.authentication_rules.failures_in_a_row IS
  'After this many wrong attempts in a row, however far apart, the lock lasts until someone lifts it. This stops a patient guesser. 0 is no limit.';
COMMENT ON COLUMN vmgate.authentication_rules.expires_after IS
  'After this long, such as 180 days, the user must choose a new one at the next sign-in. Null means never.';
COMMENT ON COLUMN vmgate.authentication_rules.expiry_warning IS
  'For this long before it expires, the user is told how many days are left.';
COMMENT ON COLUMN vmgate.authentication_rules.min_length IS
  'If you raise this, shorter ones go on working until they are next changed.';
COMMENT ON COLUMN vmgate.authentication_rules.min_changed_characters IS
  'How many characters a new password must add, drop or replace. With 2, Summer-25 cannot become Summer-26. Not used for PINs.';
COMMENT ON COLUMN vmgate.authentication_rules.history IS
  'With 5, a new one must differ from the current one and from the five before it.';
COMMENT ON COLUMN vmgate.authentication_rules.min_age IS
  'Stops a user from changing it again and again to get the old one back. It does not apply when the user is required to choose a new one.';
COMMENT ON COLUMN vmgate.authentication_rules.trivial_check IS
  'Refuses, for example, 123456, 112233, or the user''s own extension.';
COMMENT ON COLUMN vmgate.user_templates.name IS
  'The name by which you choose this template for a new user.';
COMMENT ON COLUMN vmgate.user_templates.mailbox_context IS
  'The section of voicemail.conf that new mailboxes belong to. Most sites use default.';
COMMENT ON COLUMN vmgate.settings.max_telephony_sessions IS
  'With 2, a user''s third call is refused. A visual voicemail session counts as a call. 0 is no limit.';
COMMENT ON COLUMN vmgate.settings.inactivity_days IS
  'A user who has not signed in for this many days is refused until an administrator sets them active. 0 turns this off.';
COMMENT ON COLUMN vmgate.settings.source_failure_accounts IS
  'A phone number or network address that makes wrong attempts on this many accounts is blocked. This stops one caller from trying a PIN on many mailboxes. 0 is no limit.';
COMMENT ON COLUMN vmgate.settings.source_failure_window IS
  'How long each wrong attempt counts against the phone number or network address that it came from.';
COMMENT ON COLUMN vmgate.settings.source_block_duration IS
  'How long a blocked phone number or network address cannot sign in to any account.';
COMMENT ON COLUMN vmgate.settings.exempt_sources IS
  'List those that many people share, such as a trunk''s number or an office network, with commas between them: +12025550100, 10.0.0.0/8.';
COMMENT ON COLUMN vmgate.settings.country_code IS
  'Your country''s code, such as 1 or 44. It is needed to recognise callers whose number arrives without one.';
COMMENT ON COLUMN vmgate.settings.imap_copy_domain IS
  'Only for IMAP: Asterisk mails a copy of each new message to this domain, such as voicemail.internal. Null turns this off.';
COMMENT ON COLUMN vmgate.settings.default_template IS
  'Used when you add a user without choosing a template. Its rules also lock mailbox numbers that do not exist, so that a guesser cannot tell which are real.';
COMMENT ON COLUMN vmgate.settings.web_idle_timeout IS
  'How long the account page or console may go unused before the user is signed out.';
COMMENT ON COLUMN vmgate.settings.visual_idle_timeout IS
  'How long visual voicemail may go unused before the user is signed out. Until then it counts as one of their calls.';
COMMENT ON COLUMN vmgate.user_templates.pin_must_change IS
  'A new user must replace the PIN that they are given.';
COMMENT ON COLUMN vmgate.user_templates.pin_cannot_change IS
  'Only an administrator can change a new user''s PIN.';
COMMENT ON COLUMN vmgate.user_templates.pin_does_not_expire IS
  'A new user''s PIN never expires, whatever its rule says.';
COMMENT ON COLUMN vmgate.user_templates.pin_locked IS
  'A new user cannot sign in with their PIN until an administrator unlocks it.';
COMMENT ON COLUMN vmgate.user_templates.password_must_change IS
  'A new user must replace the password that they are given.';
COMMENT ON COLUMN vmgate.user_templates.password_cannot_change IS
  'Only an administrator can change a new user''s password.';
COMMENT ON COLUMN vmgate.user_templates.password_does_not_expire IS
  'A new user''s password never expires, whatever its rule says.';
COMMENT ON COLUMN vmgate.user_templates.password_locked IS
  'A new user cannot sign in with their password until an administrator unlocks it.';
COMMENT ON COLUMN vmgate.users.is_admin IS
  'The user can sign in to the console with their password, and change anything in it.';
COMMENT ON COLUMN vmgate.users.directory IS
  'The user signs in with their password in the organisation''s directory, and changes it there. Their PIN is not affected.';
COMMENT ON COLUMN vmgate.user_templates.pin_rule IS
  'The authentication rule that sets the lockout, expiry and length of a new user''s PIN.';
COMMENT ON COLUMN vmgate.user_templates.password_rule IS
  'The authentication rule that sets the lockout, expiry and length of a new user''s password.';
COMMENT ON COLUMN vmgate.settings.web_session_lifetime IS
  'After this long the user must sign in again, even if they have been using the pages all the time.';
