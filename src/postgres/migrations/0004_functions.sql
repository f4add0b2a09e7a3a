-- What administrators call, and the one place where a secret is stored.

CREATE FUNCTION vmgate.user_id(extension text) RETURNS uuid
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  found_id uuid := (SELECT u.id FROM vmgate.users u WHERE u.extension = user_id.extension);
BEGIN
  -- The argument is not repeated: it could be a PIN in the wrong place.
  IF found_id IS NULL THEN RAISE no_data_found USING MESSAGE = 'no user has that extension'; END IF;
  RETURN found_id;
END $$;
COMMENT ON FUNCTION vmgate.user_id IS 'The id of the user with this primary extension. An error if there is none.';

CREATE FUNCTION vmgate._store_secret(subject uuid, of_kind text, new_hash text, one_time boolean, by_owner boolean) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  remembered integer;
  new_id bigint;
BEGIN
  UPDATE vmgate.credentials c SET
    must_change = one_time AND NOT c.cannot_change,
    changed_at = clock_timestamp(),
    own_change_at = CASE WHEN by_owner THEN now() END,
    -- Failures were guesses at the old secret, and a reset would be of no use behind their lock.
    -- But users cannot lift for themselves a lock that needs an administrator.
    locked_until = CASE WHEN by_owner AND c.locked_until = 'infinity' THEN c.locked_until END,
    lock_epoch = CASE WHEN by_owner AND c.locked_until = 'infinity' THEN c.lock_epoch ELSE vmgate._next_epoch(c.lock_epoch) END
  FROM vmgate.authentication_rules r
  WHERE (c.user_id, c.kind) = (subject, of_kind) AND r.name = c.rule
  -- The last two passwords are kept whatever the history, to recognise a mail client that still sends one.
  RETURNING greatest(r.history, CASE of_kind WHEN 'password' THEN 2 END) INTO remembered;

  UPDATE vmgate._secrets SET is_current = false WHERE (user_id, kind) = (subject, of_kind) AND is_current;
  DELETE FROM vmgate._secrets WHERE id IN (
    (SELECT id FROM vmgate._secrets WHERE (user_id, kind) = (subject, of_kind) ORDER BY id DESC OFFSET remembered)
    EXCEPT (SELECT id FROM vmgate._secrets WHERE (user_id, kind) = (subject, of_kind) AND imported ORDER BY id DESC LIMIT 5));
  INSERT INTO vmgate._secrets (user_id, kind, hash) VALUES (subject, of_kind, new_hash) RETURNING id INTO new_id;
  PERFORM vmgate._audit(subject, of_kind, of_kind || '_changed', CASE WHEN by_owner THEN 'user' ELSE 'administrator' END);
  RETURN new_id;
END $$;

-- SQL has no pepper, so this stores only the inner stage of the hash. A running server seals it within seconds.
CREATE FUNCTION vmgate._one_time_pin(subject uuid, must_change boolean) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  salt bytea := uuid_send(gen_random_uuid());
  pin text := '';
  size integer;
BEGIN
  SELECT greatest(r.min_length, 8) INTO size
  FROM vmgate.credentials c JOIN vmgate.authentication_rules r ON r.name = c.rule WHERE (c.user_id, c.kind) = (subject, 'pin');
  -- A UUID's first eight hex digits are uniform and from a strong source, so its decimal ones are too.
  WHILE length(pin) < size LOOP
    pin := left(pin || translate(left(gen_random_uuid()::text, 8), 'abcdef', ''), size);
  END LOOP;
  PERFORM vmgate._store_secret(subject, 'pin',
    concat_ws('$', 'v1', 'unsealed', 'sha256', encode(salt, 'hex'), encode(sha256(salt || convert_to(pin, 'UTF8')), 'hex')),
    must_change, false);
  RETURN pin;
END $$;

CREATE FUNCTION vmgate.add_user(
  extension text, first_name text, last_name text, alias text DEFAULT NULL, email text DEFAULT NULL, template text DEFAULT NULL
) RETURNS text LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  added uuid;
BEGIN
  IF extension IS NULL THEN RAISE not_null_violation USING MESSAGE = 'add_user needs an extension'; END IF;
  INSERT INTO vmgate.users (extension, first_name, last_name, alias, email, template)
  VALUES (extension, coalesce(first_name, ''), coalesce(last_name, ''), alias, email, template) RETURNING id INTO added;
  RETURN vmgate._one_time_pin(added, (SELECT must_change FROM vmgate.credentials WHERE (user_id, kind) = (added, 'pin')));
END $$;
COMMENT ON FUNCTION vmgate.add_user IS 'Adds a user with a mailbox, and returns their one-time PIN.';

CREATE FUNCTION vmgate.reset_pin(extension text) RETURNS text LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
AS $$ SELECT vmgate._one_time_pin(vmgate.user_id(extension), true) $$;
COMMENT ON FUNCTION vmgate.reset_pin IS 'Replaces the PIN with a one-time PIN, which it returns, and lifts a lock caused by failures.';

CREATE FUNCTION vmgate.add_alternate_extension(extension text, number text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM vmgate.user_id(extension);
  INSERT INTO vmgate.alternate_extensions VALUES (extension, number);
END $$;
COMMENT ON FUNCTION vmgate.add_alternate_extension IS 'Lets a user be recognised by another number.';

CREATE FUNCTION vmgate._unlock(subject uuid) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  -- Lifting a lock is audited by a trigger. Clearing the counts alone grants more guesses too, and must also show.
  IF NOT EXISTS (SELECT FROM vmgate.credentials WHERE user_id = subject AND (locked OR locked_until > now())) THEN
    PERFORM vmgate._audit(subject, NULL, 'unlocked', 'not_locked');
  END IF;
  UPDATE vmgate.credentials SET locked = false, locked_until = NULL, lock_epoch = vmgate._next_epoch(lock_epoch) WHERE user_id = subject;
END $$;

CREATE FUNCTION vmgate.unlock(extension text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM vmgate._unlock(vmgate.user_id(extension));
END $$;
COMMENT ON FUNCTION vmgate.unlock IS 'Lifts every lock on the user''s PIN and password, and clears their failure counts.';
