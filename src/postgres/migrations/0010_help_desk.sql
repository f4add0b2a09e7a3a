-- Limits on logins that may only call functions, exempt sources that can match, and one way to count a month.

-- Within SECURITY DEFINER, current_user is the owner. This asks about whoever called.
CREATE FUNCTION vmgate._caller_may(privilege text, on_table regclass) RETURNS boolean LANGUAGE sql STABLE
AS $$ SELECT has_table_privilege(coalesce(nullif(current_setting('role'), 'none'), session_user), on_table, privilege) $$;

-- Anyone can SET vmgate.interface. It is believed only of those who could write the event themselves.
CREATE FUNCTION vmgate._vet_origin() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT vmgate._caller_may('INSERT', TG_RELID) THEN
    NEW.interface := 'sql';
    NEW.source := NULL;
    NEW.administrator := NULL;
  END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER vet_origin BEFORE INSERT ON vmgate.audit_events FOR EACH ROW EXECUTE FUNCTION vmgate._vet_origin();

CREATE OR REPLACE FUNCTION vmgate._guard_central_pin() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF current_setting('vmgate.interface', true) = 'branch' AND vmgate._caller_may('INSERT', TG_RELID) THEN RETURN NEW; END IF;
  IF EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = NEW.user_id) THEN
    RAISE restrict_violation USING MESSAGE = format('this PIN is changed only at the centre, %s', (SELECT url FROM vmgate._centre));
  END IF;
  RETURN NEW;
END $$;
DROP TRIGGER guard_central_pin ON vmgate._secrets;
CREATE TRIGGER guard_central_pin BEFORE INSERT ON vmgate._secrets FOR EACH ROW WHEN (NEW.kind = 'pin')
EXECUTE FUNCTION vmgate._guard_central_pin();

-- Lifts the locks that failures raised, and clears their counts. Returns what stays locked, if anything does.
CREATE FUNCTION vmgate._unlock_for_help_desk(subject uuid, kinds text[]) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  liftable text[];
  lifts_a_lock boolean;
  kept text;
BEGIN
  SELECT array_agg(kind) FILTER (WHERE may), bool_or(may AND is_locked),
    string_agg(replace(kind, 'pin', 'PIN'), ' and ' ORDER BY kind DESC) FILTER (WHERE is_locked AND NOT may)
  INTO liftable, lifts_a_lock, kept
  FROM (
    SELECT c.kind, NOT c.locked AND NOT (c.kind = 'password' AND u.is_admin) AS may, c.locked OR (c.locked_until > now()) IS TRUE AS is_locked
    FROM vmgate.credentials c JOIN vmgate.users u ON u.id = c.user_id WHERE u.id = subject AND c.kind = ANY (kinds) FOR UPDATE OF c) AS credential;

  IF NOT lifts_a_lock AND (kept IS NOT NULL OR liftable IS NULL) THEN
    RAISE EXCEPTION 'only an administrator can unlock this %', coalesce(kept, 'password');
  END IF;
  IF NOT lifts_a_lock THEN PERFORM vmgate._audit(subject, NULL, 'unlocked', 'not_locked'); END IF;
  UPDATE vmgate.credentials SET locked_until = NULL, lock_epoch = vmgate._next_epoch(lock_epoch) WHERE user_id = subject AND kind = ANY (liftable);
  RETURN kept;
END $$;

CREATE OR REPLACE FUNCTION vmgate.unlock(extension text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  kept text;
BEGIN
  IF vmgate._caller_may('UPDATE', 'vmgate.credentials') THEN
    PERFORM vmgate._unlock(vmgate.user_id(extension));
  ELSE
    kept := vmgate._unlock_for_help_desk(vmgate.user_id(extension), '{pin,password}');
    IF kept IS NOT NULL THEN RAISE WARNING 'the % is still locked, and only an administrator can unlock it', kept; END IF;
  END IF;
END $$;
COMMENT ON FUNCTION vmgate.unlock IS
  'Lifts every lock on the user''s PIN and password, and clears their failure counts. A help desk cannot lift an administrator''s lock, or unlock an administrator''s password.';

CREATE FUNCTION vmgate._can_match_a_source(entry text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  caller_id text := regexp_replace(entry, '[\s().-]', '', 'g');
BEGIN
  IF entry ~ '[:/]|^\s*[0-9]+(\.[0-9]+){3}\s*$' THEN
    -- PostgreSQL also reads leading zeros, short forms and IPv4 within IPv6, which no source is written with.
    RETURN entry::inet IS NOT NULL AND entry !~* '^::ffff:' AND entry ~ ':|^((0|[1-9][0-9]*)\.){3}(0|[1-9][0-9]*)(/|$)';
  END IF;
  IF caller_id ~ '^\+?[0-9]+$' THEN RETURN caller_id !~ '^0+$' AND entry !~ '[0-9](\.[0-9]+){3}\s*-'; END IF;
  -- A caller ID can also be a word, such as a trunk's name. A host name, a pattern or a withheld number is none.
  RETURN caller_id ~ '^[A-Za-z0-9][A-Za-z0-9_+]*$' AND entry !~ '\..*\.|^[0-9+ -]+[XZNx]+$'
    AND caller_id !~* '^(anonymous|unknown|unavailable|restricted|private|withheld)$';
EXCEPTION WHEN invalid_text_representation THEN
  RETURN false;
END $$;

-- Not a constraint, which would fail on what is already stored. "vmgate doctor" reports that.
CREATE FUNCTION vmgate._check_exempt_sources() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  entry text;
BEGIN
  FOR entry IN SELECT unnest(NEW.exempt_sources) EXCEPT SELECT unnest(OLD.exempt_sources) LOOP
    IF entry IS NOT NULL AND NOT vmgate._can_match_a_source(entry) THEN
      RAISE check_violation USING MESSAGE = format('the exempt source "%s" can match nothing', entry),
        HINT = 'Give a whole calling number, an address, or a range such as 10.0.0.0/8';
    END IF;
  END LOOP;
  RETURN NEW;
END $$;
CREATE TRIGGER check_exempt_sources BEFORE UPDATE OF exempt_sources ON vmgate.settings FOR EACH ROW
EXECUTE FUNCTION vmgate._check_exempt_sources();
COMMENT ON COLUMN vmgate.settings.exempt_sources IS
  'Numbers, addresses and ranges of addresses that many people share, such as a trunk that presents one number.';

-- An interval is a number of seconds, as in the server: a day is 24 hours, and a month 30 days.
CREATE OR REPLACE VIEW vmgate._credential_status AS
SELECT
  c.user_id, c.kind, c.must_change, expiry.at AS expires_at, lock.until AS locked_until,
  CASE
    WHEN secret.id IS NULL THEN 'not_set'
    WHEN c.locked THEN 'locked_by_administrator'
    WHEN lock.until IS NOT NULL THEN 'locked'
    WHEN c.must_change THEN 'must_change'
    WHEN expiry.at <= now() THEN 'expired'
    WHEN expiry.at <= now() + make_interval(secs => extract(epoch FROM r.expiry_warning)) THEN 'expiring'
    ELSE 'ok'
  END AS status
FROM vmgate.credentials c
JOIN vmgate.authentication_rules r ON r.name = c.rule
LEFT JOIN vmgate._secrets secret ON (secret.user_id, secret.kind) = (c.user_id, c.kind) AND secret.is_current
CROSS JOIN LATERAL (SELECT CASE WHEN NOT c.does_not_expire AND secret.id IS NOT NULL
  THEN c.changed_at + make_interval(secs => extract(epoch FROM r.expires_after)) END) AS expiry (at)
CROSS JOIN LATERAL (SELECT CASE WHEN c.locked THEN 'infinity' WHEN c.locked_until > now() THEN c.locked_until END) AS lock (until);

DROP INDEX vmgate._secrets_pepper_id_id_idx;
CREATE INDEX ON vmgate._secrets (pepper_id, kind, id);
