-- A mailbox is a name and a context, as in Asterisk, and in any letter case. A bare name is short for the one mailbox that has it.

ALTER TABLE vmgate.alternate_extensions DROP CONSTRAINT extension_must_belong_to_a_user, DROP CONSTRAINT number_is_already_in_use;
ALTER TABLE vmgate.users
  DROP CONSTRAINT extension_is_already_in_use,
  DROP CONSTRAINT extension_must_be_1_to_20_digits,
  ADD CONSTRAINT extension_is_already_in_use UNIQUE (extension, mailbox_context),
  -- It becomes a folder's name and a dialplan argument, and with its context a dialplan extension.
  ADD CONSTRAINT extension_must_be_1_to_40_digits_letters_dots_or_dashes CHECK (extension ~ '^\+?[A-Za-z0-9][A-Za-z0-9_.-]{0,39}$'),
  ADD CONSTRAINT extension_with_its_context_must_be_under_80_characters
    CHECK (extension ~ '^[0-9]{1,20}$' OR length(extension || '@' || mailbox_context) < 80);
CREATE UNIQUE INDEX extension_is_already_in_use_in_other_letter_case ON vmgate.users (lower(extension), lower(mailbox_context));
COMMENT ON COLUMN vmgate.users.extension IS
  'The mailbox''s number or name, as text: 0123 is not 123. Write 2001@sales to give its context too. Null for a user without a mailbox.';
COMMENT ON COLUMN vmgate.users.alias IS 'The sign-in name, unique in any case. Defaults to the extension, with its context if that is taken.';

-- Changing a type fills the new columns in without firing a trigger, and so without an audit event for each row.
CREATE FUNCTION vmgate._context_of(text) RETURNS text LANGUAGE sql STABLE AS $$ SELECT mailbox_context FROM vmgate.users WHERE extension = $1 $$;
CREATE FUNCTION vmgate._context_of(uuid) RETURNS text LANGUAGE sql STABLE AS $$ SELECT mailbox_context FROM vmgate.users WHERE id = $1 $$;

ALTER TABLE vmgate.alternate_extensions ADD mailbox_context text;
ALTER TABLE vmgate.alternate_extensions
  ALTER mailbox_context TYPE vmgate.mailbox_context USING vmgate._context_of(extension),
  ADD CONSTRAINT number_is_already_in_use PRIMARY KEY (number, mailbox_context),
  ADD CONSTRAINT extension_must_belong_to_a_user FOREIGN KEY (extension, mailbox_context)
    REFERENCES vmgate.users (extension, mailbox_context) ON UPDATE CASCADE ON DELETE CASCADE;
COMMENT ON COLUMN vmgate.alternate_extensions.mailbox_context IS 'That extension''s context. It is filled in where only one mailbox has the extension.';

ALTER TABLE vmgate._numbers DROP CONSTRAINT number_already_belongs_to_a_user, ADD context text;
ALTER TABLE vmgate._numbers
  ALTER context TYPE text USING lower(vmgate._context_of(user_id)),
  ADD CONSTRAINT number_already_belongs_to_a_user PRIMARY KEY (digits, context);
COMMENT ON TABLE vmgate._numbers IS 'Internal: primary and alternate numbers under one key, so that none has two users in a context.';
COMMENT ON COLUMN vmgate._numbers.context IS 'Its user''s, in lower case.';
DROP FUNCTION vmgate._context_of(text), vmgate._context_of(uuid);

ALTER TABLE vmgate.audit_events ADD mailbox_context text;
COMMENT ON COLUMN vmgate.audit_events.mailbox_context IS 'The context of that extension. Null in events from before a number could be in several.';

ALTER TABLE vmgate.branches ADD knows_contexts boolean;
COMMENT ON COLUMN vmgate.branches.knows_contexts IS 'False if its release cannot hold named mailboxes, or one number in two contexts. Null until it has said.';

-- Finding a mailbox.

-- Those that NAME or NAME@CONTEXT could mean. One that has been deleted in the PBX counts only if all of them have.
CREATE FUNCTION vmgate._mailboxes_named(name text) RETURNS SETOF vmgate.users LANGUAGE plpgsql STABLE ROWS 1 AS $$
DECLARE
  context text := lower(substring(name FROM '@(.*)'));
BEGIN
  RETURN QUERY SELECT u.* FROM vmgate.users u
  WHERE lower(u.extension) = lower(split_part(name, '@', 1)) AND (context IS NULL OR lower(u.mailbox_context) = context)
  ORDER BY (SELECT m.removed_at FROM vmgate._pbx_mailboxes m WHERE m.user_id = u.id) IS NOT NULL FETCH FIRST ROW WITH TIES;
END $$;

-- Its context is left out unless the name alone could mean another mailbox.
CREATE FUNCTION vmgate._short_name(name text, context text) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM vmgate.users WHERE lower(extension) = lower(name) AND lower(mailbox_context) <> lower(context)) THEN RETURN name; END IF;
  RETURN name || CASE WHEN EXISTS (SELECT FROM vmgate._mailboxes_named(name) WHERE lower(mailbox_context) <> lower(context)) THEN '@' || context ELSE '' END;
END $$;

-- For administrators. Null if there is none, and an error if there are several.
CREATE FUNCTION vmgate._find_mailbox(name text) RETURNS uuid LANGUAGE plpgsql STABLE AS $$
DECLARE
  ids uuid[];
  names text;
BEGIN
  SELECT array_agg(id), string_agg(extension || '@' || mailbox_context, ', ' ORDER BY mailbox_context) INTO ids, names FROM vmgate._mailboxes_named(name);
  IF cardinality(ids) > 1 THEN
    RAISE too_many_rows USING MESSAGE = format('several mailboxes have that extension, so name one of these: %s', names);
  END IF;
  RETURN ids[1];
END $$;

CREATE OR REPLACE FUNCTION vmgate.user_id(extension text) RETURNS uuid
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  found_id uuid := vmgate._find_mailbox(extension);
BEGIN
  -- The argument is not repeated: it could be a PIN in the wrong place.
  IF found_id IS NULL THEN RAISE no_data_found USING MESSAGE = 'no user has that extension'; END IF;
  RETURN found_id;
END $$;
COMMENT ON FUNCTION vmgate.user_id IS 'The id of the user with this mailbox, such as 2001 or 2001@sales. An error if there is none, or several.';

-- For sign-in. An alias that is just its user's extension stands for the mailbox, and so is nobody's if several have that.
CREATE FUNCTION vmgate._user_with_alias(typed text) RETURNS uuid LANGUAGE plpgsql STABLE AS $$
DECLARE
  ids uuid[] := ARRAY(SELECT id FROM vmgate.users WHERE lower(alias) = lower(typed) AND lower(extension) IS DISTINCT FROM lower(typed));
BEGIN
  IF ids = '{}' THEN ids := ARRAY(SELECT id FROM vmgate._mailboxes_named(typed)); END IF;
  RETURN CASE cardinality(ids) WHEN 1 THEN ids[1] END;
END $$;

-- Writing one.

CREATE FUNCTION vmgate._has_default_alias(alias text, extension text, context text) RETURNS boolean LANGUAGE sql IMMUTABLE
AS $$ SELECT alias IN (ltrim(extension, '+'), ltrim(extension, '+') || '@' || context) $$;

CREATE FUNCTION vmgate._default_alias(subject vmgate.users) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  -- A bad extension is refused as such, and not for the alias that it would make.
  name text := substring(subject.extension || ' 0' FROM '[A-Za-z0-9][A-Za-z0-9_.-]{0,39}');
  candidate text;
BEGIN
  FOREACH candidate IN ARRAY ARRAY[name, name || '@' || subject.mailbox_context] LOOP
    IF length(candidate) <= 64 AND NOT EXISTS (SELECT FROM vmgate.users WHERE lower(alias) = lower(candidate) AND id <> subject.id) THEN
      RETURN candidate;
    END IF;
  END LOOP;
  RETURN name || '-' || left(subject.id::text, 8);
END $$;

CREATE OR REPLACE FUNCTION vmgate._prepare_user() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  template vmgate.user_templates;
  context text := substring(NEW.extension FROM '@(.*)');
BEGIN
  IF context IS NOT NULL THEN
    IF NEW.mailbox_context <> context AND NEW.mailbox_context IS DISTINCT FROM OLD.mailbox_context THEN
      RAISE check_violation USING MESSAGE = 'the extension names one context, and mailbox_context another';
    END IF;
    NEW.extension := split_part(NEW.extension, '@', 1);
    NEW.mailbox_context := context;
  END IF;
  IF TG_OP = 'INSERT' THEN
    NEW.template := coalesce(NEW.template, (SELECT default_template FROM vmgate.settings));
    SELECT * INTO template FROM vmgate.user_templates WHERE name = NEW.template;
    IF NOT FOUND THEN
      RAISE foreign_key_violation USING MESSAGE = format('there is no template named %s', NEW.template);
    END IF;
    -- Unless its template has a context of its own, a bare number means the mailbox that has it, and is refused as in use.
    IF NEW.mailbox_context IS NULL AND template.mailbox_context = (
      SELECT t.mailbox_context FROM vmgate.user_templates t JOIN vmgate.settings ON default_template = t.name)
    THEN
      NEW.mailbox_context := (SELECT mailbox_context FROM vmgate.users WHERE id = (SELECT vmgate._find_mailbox(NEW.extension)));
    END IF;
    NEW.mailbox_context := coalesce(NEW.mailbox_context, template.mailbox_context);
    NEW.alias := coalesce(NEW.alias, vmgate._default_alias(NEW));
    NEW.needs_enrollment := coalesce(NEW.needs_enrollment, template.needs_enrollment);
  ELSE
    IF NEW.id <> OLD.id THEN
      RAISE restrict_violation USING MESSAGE = 'users.id cannot change: the user''s hashes are keyed with it';
    END IF;
    IF NEW.needs_enrollment AND NOT OLD.needs_enrollment THEN NEW.enrollment_step := 'name'; END IF;
    IF (NEW.extension, NEW.mailbox_context) <> (OLD.extension, OLD.mailbox_context)
      AND vmgate._has_default_alias(NEW.alias, OLD.extension, OLD.mailbox_context)
    THEN NEW.alias := coalesce(vmgate._default_alias(NEW), NEW.alias); END IF;
  END IF;
  NEW.email := nullif(NEW.email, '');
  NEW.pager := nullif(NEW.pager, '');
  RETURN NEW;
END $$;

CREATE OR REPLACE FUNCTION vmgate._track_mailbox() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  former vmgate.retired_mailboxes;
BEGIN
  IF (OLD.extension, OLD.mailbox_context) IS NOT DISTINCT FROM (NEW.extension, NEW.mailbox_context) THEN RETURN NULL; END IF;
  IF OLD.extension IS NOT NULL THEN
    DELETE FROM vmgate._numbers WHERE (digits, context) = (OLD.extension, lower(OLD.mailbox_context));
    INSERT INTO vmgate.retired_mailboxes VALUES (OLD.extension, OLD.mailbox_context, OLD.alias, OLD.id) ON CONFLICT DO NOTHING;
  END IF;
  IF NEW.extension IS NOT NULL THEN
    DELETE FROM vmgate.retired_mailboxes WHERE (extension, mailbox_context) = (NEW.extension, NEW.mailbox_context) RETURNING * INTO former;
    IF former.user_id <> NEW.id THEN
      RAISE restrict_violation USING
        MESSAGE = format('mailbox %s@%s may still hold the messages of its former user, %s', NEW.extension, NEW.mailbox_context, former.alias),
        HINT = format('Move voicemail/%1$s/%2$s out of Asterisk''s spool, then: DELETE FROM vmgate.retired_mailboxes WHERE extension = %2$L AND mailbox_context = %1$L',
          NEW.mailbox_context, NEW.extension);
    END IF;
    IF NEW.extension ~ '^[0-9]+$' THEN PERFORM vmgate._claim_number(NEW.extension, NEW.id); END IF;
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION vmgate._tidy_alternate() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  owner vmgate.users;
BEGIN
  NEW.number := regexp_replace(NEW.number, '[ ().\u00a0\u2009\u200e-\u2015\u202a-\u202f-]', '', 'g');
  -- A slash may follow an area code. Anywhere else it could stand between two numbers.
  NEW.number := regexp_replace(NEW.number, '^([+0][0-9]{1,8})/([1-9][0-9]{3,})$', '\1\2');
  -- A row that is given to another user, by their extension alone, still has the former one's context.
  IF NEW.mailbox_context IS NULL OR NEW.mailbox_context = OLD.mailbox_context AND NOT EXISTS (
    SELECT FROM vmgate.users WHERE (extension, mailbox_context) = (NEW.extension, NEW.mailbox_context))
  THEN
    SELECT * INTO owner FROM vmgate.users WHERE id = (SELECT vmgate._find_mailbox(NEW.extension));
    NEW.extension := coalesce(owner.extension, NEW.extension);
    NEW.mailbox_context := coalesce(owner.mailbox_context, 'default');
  END IF;
  RETURN NEW;
END $$;

CREATE OR REPLACE FUNCTION vmgate._track_alternate() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  owner uuid;
BEGIN
  DELETE FROM vmgate._numbers WHERE (digits, context) = (ltrim(OLD.number, '+'), lower(OLD.mailbox_context));
  IF TG_OP = 'DELETE' THEN RETURN NULL; END IF;
  -- The row lock makes parallel additions count each other.
  SELECT id INTO owner FROM vmgate.users WHERE (extension, mailbox_context) = (NEW.extension, NEW.mailbox_context) FOR NO KEY UPDATE;
  IF (SELECT count(*) FROM vmgate.alternate_extensions WHERE (extension, mailbox_context) = (NEW.extension, NEW.mailbox_context)) > 19 THEN
    RAISE check_violation USING MESSAGE = format('extension %s cannot have more than 19 alternate extensions', NEW.extension);
  END IF;
  PERFORM vmgate._claim_number(NEW.number, owner);
  RETURN NULL;
END $$;

-- Frees a user's numbers for someone else. The user stays, inactive and with no mailbox.
CREATE FUNCTION vmgate._release_mailbox(subject uuid, from_pbx text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM vmgate._remove_mailbox(subject, from_pbx);
  PERFORM vmgate._audit(subject, NULL, 'mailbox_reassigned', NULL);
  DELETE FROM vmgate.alternate_extensions WHERE (extension, mailbox_context) = (SELECT extension, mailbox_context FROM vmgate.users WHERE id = subject);
  UPDATE vmgate.users SET extension = NULL, mailbox_in_pbx = false,
    alias = CASE WHEN vmgate._has_default_alias(alias, extension, mailbox_context) THEN concat_ws('-', 'former', extension, left(id::text, 8)) ELSE alias END
  WHERE id = subject;
END $$;

-- The audit trail, and reports.

CREATE FUNCTION vmgate._note_context() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  NEW.mailbox_context := (SELECT mailbox_context FROM vmgate.users WHERE id = NEW.user_id);
  RETURN NEW;
END $$;
CREATE TRIGGER note_context BEFORE INSERT ON vmgate.audit_events FOR EACH ROW WHEN (NEW.extension IS NOT NULL AND NEW.mailbox_context IS NULL)
EXECUTE FUNCTION vmgate._note_context();

CREATE OR REPLACE FUNCTION vmgate._audit_change() RETURNS trigger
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
    SELECT * INTO subject FROM vmgate.users WHERE (extension, mailbox_context) = (whole ->> 'extension', whole ->> 'mailbox_context');
  END IF;

  INSERT INTO vmgate.audit_events (user_id, extension, mailbox_context, alias, credential, event, reason, detail) VALUES (
    subject.id, coalesce(whole ->> 'extension', subject.extension), CASE WHEN whole ->> 'extension' IS NOT NULL THEN whole ->> 'mailbox_context' END,
    subject.alias, whole ->> 'kind', TG_ARGV[0] || CASE TG_OP WHEN 'INSERT' THEN '_added' WHEN 'UPDATE' THEN '_changed' ELSE '_removed' END,
    columns, jsonb_strip_nulls(jsonb_build_object('name', whole -> 'name')) || jsonb_build_object('old', before, 'new', after));
  RETURN NULL;
END $$;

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
  CASE WHEN NOT u.directory THEN password.expires_at END AS password_expires_at,
  u.mailbox_context::text
FROM vmgate.users u
JOIN vmgate._credential_status pin ON (pin.user_id, pin.kind) = (u.id, 'pin')
JOIN vmgate._credential_status password ON (password.user_id, password.kind) = (u.id, 'password')
CROSS JOIN LATERAL (SELECT u.active AND NOT EXISTS (SELECT FROM vmgate._idle_users i WHERE i.id = u.id)) AS activity (active);
COMMENT ON COLUMN vmgate.account_status.mailbox_context IS 'The context of the user''s mailbox.';
