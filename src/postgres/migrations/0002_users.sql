-- Users, their numbers and their credentials, with the triggers that keep plain INSERT, UPDATE and DELETE safe.

CREATE TABLE vmgate.users (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  extension text CONSTRAINT extension_is_already_in_use UNIQUE,
  alias text NOT NULL,
  first_name text NOT NULL DEFAULT '',
  last_name text NOT NULL DEFAULT '',
  email text,
  active boolean NOT NULL DEFAULT true,
  is_admin boolean NOT NULL DEFAULT false,
  directory boolean NOT NULL DEFAULT false,
  session_epoch integer NOT NULL DEFAULT 0,
  needs_enrollment boolean NOT NULL,
  enrollment_step text NOT NULL DEFAULT 'name',
  template text REFERENCES vmgate.user_templates ON UPDATE CASCADE ON DELETE SET NULL,
  mailbox_context vmgate.mailbox_context NOT NULL,
  mailbox_options text NOT NULL DEFAULT '',
  pager text,
  created_at timestamptz NOT NULL DEFAULT now(),
  activated_at timestamptz,
  last_sign_in_at timestamptz,
  CONSTRAINT extension_must_be_1_to_20_digits CHECK (extension ~ '^[0-9]{1,20}$'),
  CONSTRAINT alias_must_be_1_to_64_letters_digits_or_simple_punctuation CHECK (alias ~ '^[A-Za-z0-9_][A-Za-z0-9_.@+''-]{0,63}$'),
  CONSTRAINT first_name_must_be_at_most_100_printable_characters CHECK (first_name ~ '^[^[:cntrl:]]{0,100}$'),
  CONSTRAINT last_name_must_be_at_most_100_printable_characters CHECK (last_name ~ '^[^[:cntrl:]]{0,100}$'),
  CONSTRAINT email_must_be_addresses_separated_by_bars
    CHECK (length(email) <= 500 AND email ~ '^[^[:space:][:cntrl:]|@,;<>]+(@[^[:space:][:cntrl:]|@,;<>]+)(\|[^[:space:][:cntrl:]|@,;<>]+@[^[:space:][:cntrl:]|@,;<>]+)*$'),
  CONSTRAINT pager_must_be_one_address CHECK (length(pager) < 80 AND pager ~ '^[^[:space:][:cntrl:]|@,;<>]+@[^[:space:][:cntrl:]|@,;<>]+$'),
  CONSTRAINT enrollment_step_must_be_name_or_greeting CHECK (enrollment_step IN ('name', 'greeting')),
  CONSTRAINT mailbox_options_must_be_name_equals_value_separated_by_bars
    CHECK (length(mailbox_options) <= 2000 AND mailbox_options ~ '^([a-z0-9_-]+=[^|[:cntrl:]]*(\||$))*$'),
  CONSTRAINT mailbox_options_must_not_dial_out CHECK (mailbox_options !~ '(^|\|)(dialout|callback|options)=')
);
CREATE UNIQUE INDEX alias_is_already_in_use ON vmgate.users (lower(alias));
COMMENT ON TABLE vmgate.users IS 'One row a person. A user with an extension has a mailbox at once, and signs in once given a PIN.';
COMMENT ON COLUMN vmgate.users.id IS 'Never changes: the user''s hashes are keyed with it.';
COMMENT ON COLUMN vmgate.users.extension IS 'The primary extension and mailbox number, as text: 0123 is not 123. Null for a user without a mailbox.';
COMMENT ON COLUMN vmgate.users.alias IS 'The sign-in name, unique in any case. Defaults to the extension.';
COMMENT ON COLUMN vmgate.users.first_name IS 'Given name.';
COMMENT ON COLUMN vmgate.users.last_name IS 'Family name.';
COMMENT ON COLUMN vmgate.users.email IS 'Where Asterisk mails new messages; several addresses are separated by |.';
COMMENT ON COLUMN vmgate.users.active IS 'An inactive user is refused everywhere, but can still be left messages.';
COMMENT ON COLUMN vmgate.users.needs_enrollment IS 'The next call asks for a recorded name and greeting. Defaults to the template''s.';
COMMENT ON COLUMN vmgate.users.enrollment_step IS 'Where an unfinished enrollment resumes.';
COMMENT ON COLUMN vmgate.users.template IS 'The template the user was made from. Defaults to settings.default_template.';
COMMENT ON COLUMN vmgate.users.mailbox_context IS 'The app_voicemail context. Defaults to the template''s.';
COMMENT ON COLUMN vmgate.users.mailbox_options IS 'app_voicemail options as in voicemail.conf, such as attach=yes|tz=eastern.';
COMMENT ON COLUMN vmgate.users.pager IS 'Where Asterisk mails a short notice of new messages.';
COMMENT ON COLUMN vmgate.users.created_at IS 'When the user was added.';
COMMENT ON COLUMN vmgate.users.activated_at IS 'When the user was last set active. Restarts the inactivity count.';
COMMENT ON COLUMN vmgate.users.last_sign_in_at IS 'The last sign-in on any interface.';
COMMENT ON COLUMN vmgate.users.is_admin IS 'The user''s password opens the admin console.';
COMMENT ON COLUMN vmgate.users.directory IS 'The password is checked by LDAP, and cannot be changed here.';
COMMENT ON COLUMN vmgate.users.session_epoch IS 'Internal: rises to end the user''s browser and IMAP sessions.';
CREATE INDEX ON vmgate.users (id) WHERE is_admin;
CREATE INDEX ON vmgate.users (extension, alias);

CREATE TABLE vmgate.alternate_extensions (
  extension text NOT NULL CONSTRAINT extension_must_belong_to_a_user REFERENCES vmgate.users (extension) ON UPDATE CASCADE ON DELETE CASCADE,
  number text CONSTRAINT number_is_already_in_use PRIMARY KEY,
  CONSTRAINT number_must_be_1_to_20_digits_with_an_optional_plus CHECK (number ~ '^\+?[0-9]{1,20}$')
);
CREATE INDEX ON vmgate.alternate_extensions (extension);
COMMENT ON TABLE vmgate.alternate_extensions IS 'Other numbers by which a user is known, up to 19 each.';
COMMENT ON COLUMN vmgate.alternate_extensions.extension IS 'The user''s primary extension.';
COMMENT ON COLUMN vmgate.alternate_extensions.number IS 'An internal or outside number. Spaces, dashes, dots and brackets are dropped.';

CREATE TABLE vmgate._numbers (
  digits text CONSTRAINT number_already_belongs_to_a_user PRIMARY KEY,
  user_id uuid NOT NULL REFERENCES vmgate.users ON DELETE CASCADE
);
CREATE INDEX ON vmgate._numbers (user_id);
COMMENT ON TABLE vmgate._numbers IS 'Internal: primary and alternate extensions under one key, so that no number has two users.';
COMMENT ON COLUMN vmgate._numbers.digits IS 'The number without its plus.';
COMMENT ON COLUMN vmgate._numbers.user_id IS 'Its user.';

CREATE TABLE vmgate.retired_mailboxes (
  extension text NOT NULL,
  mailbox_context text NOT NULL,
  alias text NOT NULL,
  user_id uuid NOT NULL,
  retired_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (extension, mailbox_context)
);
COMMENT ON TABLE vmgate.retired_mailboxes IS 'Mailboxes whose user has gone but whose messages may remain in Asterisk''s spool. Delete a row to allow reuse.';
COMMENT ON COLUMN vmgate.retired_mailboxes.extension IS 'The mailbox number.';
COMMENT ON COLUMN vmgate.retired_mailboxes.mailbox_context IS 'Its app_voicemail context.';
COMMENT ON COLUMN vmgate.retired_mailboxes.alias IS 'Whose it was.';
COMMENT ON COLUMN vmgate.retired_mailboxes.user_id IS 'That user''s id. They alone may take the mailbox back.';
COMMENT ON COLUMN vmgate.retired_mailboxes.retired_at IS 'When the user was removed or renumbered.';

CREATE TABLE vmgate.credentials (
  user_id uuid NOT NULL REFERENCES vmgate.users ON DELETE CASCADE,
  kind vmgate.credential_kind NOT NULL,
  rule text NOT NULL,
  must_change boolean NOT NULL DEFAULT true,
  cannot_change boolean NOT NULL DEFAULT false,
  does_not_expire boolean NOT NULL DEFAULT false,
  locked boolean NOT NULL DEFAULT false,
  locked_until timestamptz,
  lock_epoch bigint NOT NULL DEFAULT 0,
  changed_at timestamptz NOT NULL DEFAULT now(),
  own_change_at timestamptz,
  PRIMARY KEY (user_id, kind),
  CONSTRAINT rule_must_exist_and_be_of_the_same_kind FOREIGN KEY (rule, kind)
    REFERENCES vmgate.authentication_rules (name, kind) ON UPDATE CASCADE,
  CONSTRAINT must_change_contradicts_cannot_change CHECK (NOT (must_change AND cannot_change))
);
CREATE INDEX ON vmgate.credentials (rule, changed_at);
COMMENT ON TABLE vmgate.credentials IS 'The rule, flags and lock of each user''s PIN and password. Rows come and go with the user.';
COMMENT ON COLUMN vmgate.credentials.user_id IS 'The user; vmgate.user_id(extension) finds it.';
COMMENT ON COLUMN vmgate.credentials.kind IS 'pin or password.';
COMMENT ON COLUMN vmgate.credentials.rule IS 'The authentication rule.';
COMMENT ON COLUMN vmgate.credentials.must_change IS 'It signs in only to be changed.';
COMMENT ON COLUMN vmgate.credentials.cannot_change IS 'Only an administrator changes it.';
COMMENT ON COLUMN vmgate.credentials.does_not_expire IS 'Exempt from the rule''s expiry.';
COMMENT ON COLUMN vmgate.credentials.locked IS 'Locked by an administrator.';
COMMENT ON COLUMN vmgate.credentials.locked_until IS 'Locked by failures until then; infinity needs an administrator. Set it to null to unlock.';
COMMENT ON COLUMN vmgate.credentials.lock_epoch IS 'Internal: rises at each unlock, which clears the failure counts in Redis.';
COMMENT ON COLUMN vmgate.credentials.changed_at IS 'When it was last set. Expiry counts from here.';
COMMENT ON COLUMN vmgate.credentials.own_change_at IS 'When the user last changed it. The minimum age counts from here.';

CREATE TABLE vmgate._secrets (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  user_id uuid NOT NULL,
  kind vmgate.credential_kind NOT NULL,
  hash text NOT NULL,
  pepper_id text NOT NULL GENERATED ALWAYS AS (split_part(hash, '$', 2)) STORED,
  is_current boolean NOT NULL DEFAULT true,
  imported boolean NOT NULL DEFAULT false,
  FOREIGN KEY (user_id, kind) REFERENCES vmgate.credentials ON DELETE CASCADE
);
CREATE UNIQUE INDEX ON vmgate._secrets (user_id, kind) WHERE is_current;
CREATE INDEX ON vmgate._secrets (user_id, kind, id);
CREATE INDEX ON vmgate._secrets (pepper_id, id);
COMMENT ON TABLE vmgate._secrets IS 'Internal: current and previous hashes.';
COMMENT ON COLUMN vmgate._secrets.id IS 'Rises with each change.';
COMMENT ON COLUMN vmgate._secrets.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._secrets.kind IS 'pin or password.';
COMMENT ON COLUMN vmgate._secrets.hash IS 'The stored form, which names its version and its pepper.';
COMMENT ON COLUMN vmgate._secrets.pepper_id IS 'Which pepper it needs; unsealed until a server has seen a hash made in SQL.';
COMMENT ON COLUMN vmgate._secrets.is_current IS 'False for history.';
COMMENT ON COLUMN vmgate._secrets.imported IS 'A file supplied it. It outlasts the history, so that importing that file again undoes nothing.';

CREATE FUNCTION vmgate._claim_number(number text, claimant uuid) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  own text := ltrim(number, '+');
  country text := (SELECT country_code FROM vmgate.settings);
  national_part text := substring(own FROM '^' || country || '([0-9]{8,})$');
  -- The same outside number, written with and without its country code.
  others text[] := ARRAY[national_part, '0' || national_part, country || substring(own FROM '^0?([0-9]{8,})$')];
  owner text;
BEGIN
  SELECT u.alias INTO owner FROM vmgate._numbers n JOIN vmgate.users u ON u.id = n.user_id
  WHERE n.digits = ANY (others || own) AND (n.digits = own OR n.user_id <> claimant);
  IF FOUND THEN
    RAISE unique_violation USING MESSAGE = format('the number %s already belongs to user %s', number, owner);
  END IF;
  INSERT INTO vmgate._numbers VALUES (own, claimant);
END $$;

CREATE FUNCTION vmgate._prepare_user() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  template vmgate.user_templates;
BEGIN
  IF TG_OP = 'INSERT' THEN
    NEW.template := coalesce(NEW.template, (SELECT default_template FROM vmgate.settings));
    SELECT * INTO template FROM vmgate.user_templates WHERE name = NEW.template;
    IF NOT FOUND THEN
      RAISE foreign_key_violation USING MESSAGE = format('there is no template named %s', NEW.template);
    END IF;
    NEW.alias := coalesce(NEW.alias, NEW.extension);
    NEW.needs_enrollment := coalesce(NEW.needs_enrollment, template.needs_enrollment);
    NEW.mailbox_context := coalesce(NEW.mailbox_context, template.mailbox_context);
  ELSE
    IF NEW.id <> OLD.id THEN
      RAISE restrict_violation USING MESSAGE = 'users.id cannot change: the user''s hashes are keyed with it';
    END IF;
    IF NEW.needs_enrollment AND NOT OLD.needs_enrollment THEN NEW.enrollment_step := 'name'; END IF;
    IF NEW.alias = OLD.extension THEN NEW.alias := coalesce(NEW.extension, NEW.alias); END IF;
  END IF;
  NEW.email := nullif(NEW.email, '');
  NEW.pager := nullif(NEW.pager, '');
  RETURN NEW;
END $$;
CREATE TRIGGER prepare BEFORE INSERT OR UPDATE ON vmgate.users FOR EACH ROW EXECUTE FUNCTION vmgate._prepare_user();

-- A user past the inactivity limit is refused even before being marked, so "SET active = true" must restart the count then too.
CREATE FUNCTION vmgate._restart_idle_count() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT OLD.active OR EXISTS (SELECT FROM vmgate._idle_users WHERE id = OLD.id) THEN NEW.activated_at := now(); END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER reactivate BEFORE UPDATE OF active ON vmgate.users FOR EACH ROW WHEN (NEW.active)
EXECUTE FUNCTION vmgate._restart_idle_count();

CREATE FUNCTION vmgate._give_credentials() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  INSERT INTO vmgate.credentials (user_id, kind, rule, must_change, cannot_change, does_not_expire, locked)
  SELECT NEW.id, c.* FROM vmgate.user_templates t, LATERAL (VALUES
    ('pin', t.pin_rule, t.pin_must_change, t.pin_cannot_change, t.pin_does_not_expire, t.pin_locked),
    ('password', t.password_rule, t.password_must_change, t.password_cannot_change, t.password_does_not_expire, t.password_locked)
  ) AS c WHERE t.name = NEW.template;
  RETURN NULL;
END $$;
CREATE TRIGGER give_credentials AFTER INSERT ON vmgate.users FOR EACH ROW EXECUTE FUNCTION vmgate._give_credentials();

-- Messages live in Asterisk's spool under the mailbox's number, where SQL cannot remove them.
CREATE FUNCTION vmgate._track_mailbox() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  former vmgate.retired_mailboxes;
BEGIN
  IF (OLD.extension, OLD.mailbox_context) IS NOT DISTINCT FROM (NEW.extension, NEW.mailbox_context) THEN RETURN NULL; END IF;
  IF OLD.extension IS NOT NULL THEN
    DELETE FROM vmgate._numbers WHERE digits = OLD.extension;
    INSERT INTO vmgate.retired_mailboxes VALUES (OLD.extension, OLD.mailbox_context, OLD.alias, OLD.id) ON CONFLICT DO NOTHING;
  END IF;
  IF NEW.extension IS NOT NULL THEN
    DELETE FROM vmgate.retired_mailboxes WHERE (extension, mailbox_context) = (NEW.extension, NEW.mailbox_context) RETURNING * INTO former;
    IF former.user_id <> NEW.id THEN
      RAISE restrict_violation USING
        MESSAGE = format('mailbox %s@%s may still hold the messages of its former user, %s', NEW.extension, NEW.mailbox_context, former.alias),
        HINT = format('Move voicemail/%s/%s out of Asterisk''s spool, then: DELETE FROM vmgate.retired_mailboxes WHERE extension = %L',
          NEW.mailbox_context, NEW.extension, NEW.extension);
    END IF;
    PERFORM vmgate._claim_number(NEW.extension, NEW.id);
  END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER track_mailbox AFTER INSERT OR DELETE OR UPDATE OF extension, mailbox_context ON vmgate.users
FOR EACH ROW EXECUTE FUNCTION vmgate._track_mailbox();

CREATE FUNCTION vmgate._tidy_alternate() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.number := translate(NEW.number, ' ().-', '');
  RETURN NEW;
END $$;
CREATE TRIGGER tidy BEFORE INSERT OR UPDATE ON vmgate.alternate_extensions FOR EACH ROW EXECUTE FUNCTION vmgate._tidy_alternate();

CREATE FUNCTION vmgate._track_alternate() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  owner uuid;
BEGIN
  DELETE FROM vmgate._numbers WHERE digits = ltrim(OLD.number, '+');
  IF TG_OP = 'DELETE' THEN RETURN NULL; END IF;
  -- The row lock makes parallel additions count each other.
  SELECT id INTO owner FROM vmgate.users WHERE extension = NEW.extension FOR NO KEY UPDATE;
  IF (SELECT count(*) FROM vmgate.alternate_extensions WHERE extension = NEW.extension) > 19 THEN
    RAISE check_violation USING MESSAGE = format('extension %s cannot have more than 19 alternate extensions', NEW.extension);
  END IF;
  PERFORM vmgate._claim_number(NEW.number, owner);
  RETURN NULL;
END $$;
CREATE TRIGGER track AFTER INSERT OR UPDATE OR DELETE ON vmgate.alternate_extensions
FOR EACH ROW EXECUTE FUNCTION vmgate._track_alternate();

-- A time, not a counter, so that it still rises past what Redis remembers after the database is restored.
CREATE FUNCTION vmgate._next_epoch(epoch bigint) RETURNS bigint LANGUAGE sql
AS $$ SELECT greatest(epoch + 1, (extract(epoch FROM clock_timestamp()) * 1000)::bigint) $$;

CREATE FUNCTION vmgate._notice_unlock() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF (OLD.locked AND NOT NEW.locked) OR coalesce(NEW.locked_until, '-infinity') < OLD.locked_until THEN
    NEW.lock_epoch := vmgate._next_epoch(OLD.lock_epoch);
  END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER notice_unlock BEFORE UPDATE ON vmgate.credentials FOR EACH ROW EXECUTE FUNCTION vmgate._notice_unlock();

CREATE TRIGGER belong_to_users BEFORE DELETE OR UPDATE OF user_id, kind ON vmgate.credentials FOR EACH ROW WHEN (pg_trigger_depth() = 0)
EXECUTE FUNCTION vmgate._refuse('credentials come and go with their user: to bar one, set locked = true');
CREATE TRIGGER no_truncate BEFORE TRUNCATE ON vmgate.users EXECUTE FUNCTION vmgate._refuse('use DELETE, so that the removal is audited');
CREATE TRIGGER no_truncate BEFORE TRUNCATE ON vmgate.credentials EXECUTE FUNCTION vmgate._refuse('credentials come and go with their user');
CREATE TRIGGER no_truncate BEFORE TRUNCATE ON vmgate.alternate_extensions EXECUTE FUNCTION vmgate._refuse('use DELETE, so that the removal is audited');
CREATE TRIGGER no_truncate BEFORE TRUNCATE ON vmgate.retired_mailboxes EXECUTE FUNCTION vmgate._refuse('use DELETE, so that the removal is audited');
