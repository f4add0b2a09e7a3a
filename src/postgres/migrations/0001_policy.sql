-- Rules, templates and settings: what applies to users, as opposed to the users themselves.

COMMENT ON SCHEMA vmgate IS 'Voicemail sign-in. Names that begin with an underscore are internal and may change.';
COMMENT ON TABLE vmgate._migrations IS 'Internal: the migrations that have run.';
COMMENT ON COLUMN vmgate._migrations.id IS 'Order of running.';
COMMENT ON COLUMN vmgate._migrations.name IS 'The migration''s file name.';
COMMENT ON COLUMN vmgate._migrations.run_on IS 'When it ran.';

CREATE DOMAIN vmgate.credential_kind AS text CONSTRAINT kind_must_be_pin_or_password CHECK (VALUE IN ('pin', 'password'));
CREATE DOMAIN vmgate.label AS text
  CONSTRAINT name_must_be_1_to_64_printable_characters CHECK (VALUE ~ '^[^[:cntrl:]]{1,64}$' AND VALUE = btrim(VALUE));
-- A context becomes a folder name and a dialplan argument.
CREATE DOMAIN vmgate.mailbox_context AS text
  CONSTRAINT mailbox_context_must_be_letters_digits_dashes_or_underscores CHECK (VALUE ~ '^[A-Za-z0-9_][A-Za-z0-9_-]{0,63}$');

CREATE TABLE vmgate.authentication_rules (
  name vmgate.label PRIMARY KEY,
  kind vmgate.credential_kind NOT NULL DEFAULT 'pin',
  failed_attempts integer NOT NULL DEFAULT 3,
  reset_after interval NOT NULL DEFAULT '30 minutes',
  lockout_duration interval NOT NULL DEFAULT '30 minutes',
  admin_must_unlock boolean NOT NULL DEFAULT false,
  failures_in_a_row integer NOT NULL DEFAULT 100,
  expires_after interval DEFAULT '180 days',
  expiry_warning interval NOT NULL DEFAULT '15 days',
  min_length integer NOT NULL DEFAULT 6,
  min_changed_characters integer NOT NULL DEFAULT 1,
  history integer NOT NULL DEFAULT 5,
  min_age interval NOT NULL DEFAULT '0',
  trivial_check boolean NOT NULL DEFAULT true,
  UNIQUE (name, kind),
  CONSTRAINT failed_attempts_must_not_be_negative CHECK (failed_attempts >= 0),
  CONSTRAINT reset_after_must_be_1_second_to_10_years CHECK (reset_after BETWEEN '1 second' AND '10 years'),
  CONSTRAINT lockout_duration_must_be_1_second_to_10_years CHECK (lockout_duration BETWEEN '1 second' AND '10 years'),
  CONSTRAINT failures_in_a_row_must_not_be_negative CHECK (failures_in_a_row >= 0),
  CONSTRAINT expires_after_must_be_null_or_1_second_to_100_years CHECK (expires_after BETWEEN '1 second' AND '100 years'),
  CONSTRAINT expiry_warning_must_not_be_negative CHECK (expiry_warning >= '0'),
  CONSTRAINT min_length_must_be_1_to_64_for_pins_or_256_for_passwords
    CHECK (min_length BETWEEN 1 AND CASE kind WHEN 'pin' THEN 64 ELSE 256 END),
  CONSTRAINT min_changed_characters_must_be_0_to_min_length CHECK (min_changed_characters BETWEEN 0 AND min_length),
  CONSTRAINT history_must_be_0_to_25 CHECK (history BETWEEN 0 AND 25),
  CONSTRAINT min_age_must_not_be_negative CHECK (min_age >= '0')
);
COMMENT ON TABLE vmgate.authentication_rules IS 'Lockout, expiry and strength. Each credential names one rule.';
COMMENT ON COLUMN vmgate.authentication_rules.name IS 'What credentials and templates call the rule.';
COMMENT ON COLUMN vmgate.authentication_rules.kind IS 'Whether it is for a pin or a password.';
COMMENT ON COLUMN vmgate.authentication_rules.failed_attempts IS 'Failures that lock the credential; 0 is no limit.';
COMMENT ON COLUMN vmgate.authentication_rules.reset_after IS 'The count clears this long after the last failure, unless already locked.';
COMMENT ON COLUMN vmgate.authentication_rules.lockout_duration IS 'How long a lock lasts. Attempts during it are not compared and do not extend it.';
COMMENT ON COLUMN vmgate.authentication_rules.admin_must_unlock IS 'A lock never ends by itself.';
COMMENT ON COLUMN vmgate.authentication_rules.failures_in_a_row IS 'Failures since the last success after which only an administrator unlocks; 0 is no limit.';
COMMENT ON COLUMN vmgate.authentication_rules.expires_after IS 'Age at which the credential signs in only to be changed; null is never.';
COMMENT ON COLUMN vmgate.authentication_rules.expiry_warning IS 'How long before expiry the user is told the days that remain.';
COMMENT ON COLUMN vmgate.authentication_rules.min_length IS 'Least length. Raising it affects only the next change.';
COMMENT ON COLUMN vmgate.authentication_rules.min_changed_characters IS 'Least edit distance from the old password. Not used for PINs.';
COMMENT ON COLUMN vmgate.authentication_rules.history IS 'Previous credentials that cannot be reused. The current one never can.';
COMMENT ON COLUMN vmgate.authentication_rules.min_age IS 'Least time between a user''s own changes. A forced change is exempt.';
COMMENT ON COLUMN vmgate.authentication_rules.trivial_check IS 'Refuse credentials that are easy to guess.';

INSERT INTO vmgate.authentication_rules (name, kind, expires_after, min_length)
VALUES ('default_pin', 'pin', '180 days', 6), ('default_password', 'password', '120 days', 8);

CREATE TABLE vmgate.user_templates (
  name vmgate.label PRIMARY KEY,
  needs_enrollment boolean NOT NULL DEFAULT true,
  mailbox_context vmgate.mailbox_context NOT NULL DEFAULT 'default',
  pin_rule text NOT NULL DEFAULT 'default_pin' REFERENCES vmgate.authentication_rules ON UPDATE CASCADE,
  pin_must_change boolean NOT NULL DEFAULT true,
  pin_cannot_change boolean NOT NULL DEFAULT false,
  pin_does_not_expire boolean NOT NULL DEFAULT false,
  pin_locked boolean NOT NULL DEFAULT false,
  password_rule text NOT NULL DEFAULT 'default_password' REFERENCES vmgate.authentication_rules ON UPDATE CASCADE,
  password_must_change boolean NOT NULL DEFAULT true,
  password_cannot_change boolean NOT NULL DEFAULT false,
  password_does_not_expire boolean NOT NULL DEFAULT false,
  password_locked boolean NOT NULL DEFAULT false,
  CONSTRAINT pin_must_change_contradicts_pin_cannot_change CHECK (NOT (pin_must_change AND pin_cannot_change)),
  CONSTRAINT password_must_change_contradicts_password_cannot_change CHECK (NOT (password_must_change AND password_cannot_change))
);
COMMENT ON TABLE vmgate.user_templates IS 'What a new user starts with. Changing a template leaves existing users as they are.';
COMMENT ON COLUMN vmgate.user_templates.name IS 'What users and settings call the template.';
COMMENT ON COLUMN vmgate.user_templates.needs_enrollment IS 'New users record a name and greeting at their first call.';
COMMENT ON COLUMN vmgate.user_templates.mailbox_context IS 'The app_voicemail context of new mailboxes.';
COMMENT ON COLUMN vmgate.user_templates.pin_rule IS 'The rule of new users'' PINs.';
COMMENT ON COLUMN vmgate.user_templates.pin_must_change IS 'Initial credentials.must_change of the PIN.';
COMMENT ON COLUMN vmgate.user_templates.pin_cannot_change IS 'Initial credentials.cannot_change of the PIN.';
COMMENT ON COLUMN vmgate.user_templates.pin_does_not_expire IS 'Initial credentials.does_not_expire of the PIN.';
COMMENT ON COLUMN vmgate.user_templates.pin_locked IS 'Initial credentials.locked of the PIN.';
COMMENT ON COLUMN vmgate.user_templates.password_rule IS 'The rule of new users'' passwords.';
COMMENT ON COLUMN vmgate.user_templates.password_must_change IS 'Initial credentials.must_change of the password.';
COMMENT ON COLUMN vmgate.user_templates.password_cannot_change IS 'Initial credentials.cannot_change of the password.';
COMMENT ON COLUMN vmgate.user_templates.password_does_not_expire IS 'Initial credentials.does_not_expire of the password.';
COMMENT ON COLUMN vmgate.user_templates.password_locked IS 'Initial credentials.locked of the password.';

CREATE FUNCTION vmgate._check_template_rules() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  wrong record;
BEGIN
  SELECT r.name, r.kind, used.kind AS wanted INTO wrong
  FROM vmgate.user_templates t
  CROSS JOIN LATERAL (VALUES (t.pin_rule, 'pin'), (t.password_rule, 'password')) AS used (rule, kind)
  JOIN vmgate.authentication_rules r ON r.name = used.rule AND r.kind <> used.kind;
  IF FOUND THEN
    RAISE check_violation USING MESSAGE = format('%s is a %s rule, so it cannot be a template''s %s_rule', wrong.name, wrong.kind, wrong.wanted);
  END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER check_rules AFTER INSERT OR UPDATE ON vmgate.user_templates EXECUTE FUNCTION vmgate._check_template_rules();
CREATE TRIGGER check_templates AFTER UPDATE OF kind ON vmgate.authentication_rules EXECUTE FUNCTION vmgate._check_template_rules();

INSERT INTO vmgate.user_templates (name) VALUES ('default');

CREATE TABLE vmgate.settings (
  only_row boolean PRIMARY KEY DEFAULT true CONSTRAINT settings_has_only_one_row CHECK (only_row),
  max_telephony_sessions integer NOT NULL DEFAULT 0,
  max_imap_sessions integer NOT NULL DEFAULT 0,
  inactivity_days integer NOT NULL DEFAULT 0,
  audit_retention_days integer NOT NULL DEFAULT 365,
  source_failure_accounts integer NOT NULL DEFAULT 10,
  source_failure_window interval NOT NULL DEFAULT '30 minutes',
  source_block_duration interval NOT NULL DEFAULT '30 minutes',
  exempt_sources text[] NOT NULL DEFAULT '{}',
  country_code text NOT NULL DEFAULT '1',
  imap_copy_domain text CONSTRAINT imap_copy_domain_must_be_a_domain_name CHECK (imap_copy_domain ~ '^[a-z0-9][a-z0-9.-]{0,99}$'),
  default_template text NOT NULL DEFAULT 'default' REFERENCES vmgate.user_templates ON UPDATE CASCADE,
  CONSTRAINT max_telephony_sessions_must_not_be_negative CHECK (max_telephony_sessions >= 0),
  CONSTRAINT max_imap_sessions_must_not_be_negative CHECK (max_imap_sessions >= 0),
  CONSTRAINT inactivity_days_must_be_0_to_36500 CHECK (inactivity_days BETWEEN 0 AND 36500),
  CONSTRAINT audit_retention_days_must_be_0_to_36500 CHECK (audit_retention_days BETWEEN 0 AND 36500),
  CONSTRAINT source_failure_accounts_must_be_0_to_1000 CHECK (source_failure_accounts BETWEEN 0 AND 1000),
  CONSTRAINT source_failure_window_must_be_1_second_to_1_year CHECK (source_failure_window BETWEEN '1 second' AND '1 year'),
  CONSTRAINT source_block_duration_must_be_1_second_to_1_year CHECK (source_block_duration BETWEEN '1 second' AND '1 year'),
  CONSTRAINT exempt_sources_must_be_a_flat_list_without_nulls
    CHECK (CASE WHEN array_ndims(exempt_sources) > 1 THEN false ELSE array_position(exempt_sources, NULL) IS NULL END),
  CONSTRAINT country_code_must_be_1_to_3_digits CHECK (country_code ~ '^[1-9][0-9]{0,2}$')
);
COMMENT ON TABLE vmgate.settings IS 'One row of site-wide settings. A change applies to the next sign-in.';
COMMENT ON COLUMN vmgate.settings.only_row IS 'Always true; keeps the table to one row.';
COMMENT ON COLUMN vmgate.settings.max_telephony_sessions IS 'Calls and visual voicemail sessions that one user may have at once; 0 is no limit.';
COMMENT ON COLUMN vmgate.settings.max_imap_sessions IS 'IMAP connections that one user may have at once; 0 is no limit.';
COMMENT ON COLUMN vmgate.settings.inactivity_days IS 'Days without a sign-in after which a user is inactive; 0 is off.';
COMMENT ON COLUMN vmgate.settings.audit_retention_days IS 'Days that audit events are kept; 0 is for ever.';
COMMENT ON COLUMN vmgate.settings.source_failure_accounts IS 'Different accounts that a number or address may fail on before it is refused; 0 is no limit.';
COMMENT ON COLUMN vmgate.settings.source_failure_window IS 'How long a failure counts against its source.';
COMMENT ON COLUMN vmgate.settings.source_block_duration IS 'How long such a source is refused.';
COMMENT ON COLUMN vmgate.settings.exempt_sources IS 'Numbers and addresses that many people share, such as a trunk that presents one number.';
COMMENT ON COLUMN vmgate.settings.country_code IS 'The calling code, such as 1 or 44, by which national caller IDs are read.';
COMMENT ON COLUMN vmgate.settings.imap_copy_domain IS 'Asterisk also mails each new message to the user''s id at this domain, for IMAP; null is off.';
COMMENT ON COLUMN vmgate.settings.default_template IS 'The template of users who name none. Its rules also govern guesses at unknown mailboxes.';

INSERT INTO vmgate.settings DEFAULT VALUES;

-- A trigger for statements that make no sense on a table. Its argument is the message.
CREATE FUNCTION vmgate._refuse() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE restrict_violation USING MESSAGE = TG_ARGV[0];
END $$;
CREATE TRIGGER keep_the_row BEFORE INSERT OR DELETE OR TRUNCATE ON vmgate.settings
EXECUTE FUNCTION vmgate._refuse('vmgate.settings has exactly one row: change it with UPDATE');
