-- What a sign-in has to record never waits for a row that another transaction holds. It goes to a table with no foreign
-- key, where nothing can hold it up, and moves to its row once that is free. A lock counts from the first moment.

CREATE TABLE vmgate._pending_locks (
  user_id uuid NOT NULL,
  kind text NOT NULL,
  lock_epoch bigint NOT NULL,
  locked_until timestamptz NOT NULL,
  since timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON vmgate._pending_locks (user_id, kind);
COMMENT ON TABLE vmgate._pending_locks IS 'Internal: locks by failures that are not yet in credentials.';
COMMENT ON COLUMN vmgate._pending_locks.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._pending_locks.kind IS 'pin or password.';
COMMENT ON COLUMN vmgate._pending_locks.lock_epoch IS 'The lock stands while the credential has this epoch, so any unlock lifts it.';
COMMENT ON COLUMN vmgate._pending_locks.locked_until IS 'As in credentials.';
COMMENT ON COLUMN vmgate._pending_locks.since IS 'When it began to wait.';

CREATE TABLE vmgate._pending_sign_ins (user_id uuid NOT NULL, at timestamptz NOT NULL, since timestamptz NOT NULL DEFAULT now());
CREATE INDEX ON vmgate._pending_sign_ins (user_id);
COMMENT ON TABLE vmgate._pending_sign_ins IS 'Internal: sign-ins that are not yet in users.last_sign_in_at.';
COMMENT ON COLUMN vmgate._pending_sign_ins.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._pending_sign_ins.at IS 'When they signed in.';
COMMENT ON COLUMN vmgate._pending_sign_ins.since IS 'When it began to wait.';

CREATE TABLE vmgate._pending_notices (event_id bigint NOT NULL, since timestamptz NOT NULL DEFAULT now());
COMMENT ON TABLE vmgate._pending_notices IS 'Internal: locks whose notice could not be queued yet.';
COMMENT ON COLUMN vmgate._pending_notices.event_id IS 'The lock''s audit event.';
COMMENT ON COLUMN vmgate._pending_notices.since IS 'When it began to wait.';

-- A site that publishes every table for logical replication could not otherwise delete from these.
ALTER TABLE vmgate._pending_locks REPLICA IDENTITY FULL;
ALTER TABLE vmgate._pending_sign_ins REPLICA IDENTITY FULL;
ALTER TABLE vmgate._pending_notices REPLICA IDENTITY FULL;

CREATE VIEW vmgate._backlog AS
SELECT count(*)::int AS writes, coalesce(extract(epoch FROM now() - min(since)), 0)::float8 AS seconds FROM (
  SELECT since FROM vmgate._pending_locks UNION ALL SELECT since FROM vmgate._pending_sign_ins UNION ALL SELECT since FROM vmgate._pending_notices
) AS pending;
COMMENT ON VIEW vmgate._backlog IS 'Internal: what waits for rows that open transactions hold.';
COMMENT ON COLUMN vmgate._backlog.writes IS 'How many writes.';
COMMENT ON COLUMN vmgate._backlog.seconds IS 'How long the oldest has waited.';

-- Reading a lock. The view is for queries, and the function for a row in hand. A view that called the function could
-- be read only by those who may execute it.

CREATE VIEW vmgate._credentials AS
SELECT user_id, kind, rule, must_change, cannot_change, does_not_expire, locked, lock_epoch, changed_at, own_change_at,
  greatest(locked_until, (
    SELECT max(p.locked_until) FROM vmgate._pending_locks p WHERE (p.user_id, p.kind, p.lock_epoch) = (c.user_id, c.kind, c.lock_epoch)
  )) AS locked_until
FROM vmgate.credentials c;
COMMENT ON VIEW vmgate._credentials IS 'Internal: credentials, with their pending locks. Locks are read from here.';
COMMENT ON COLUMN vmgate._credentials.user_id IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.kind IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.rule IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.must_change IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.cannot_change IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.does_not_expire IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.locked IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.lock_epoch IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.changed_at IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.own_change_at IS 'As in credentials.';
COMMENT ON COLUMN vmgate._credentials.locked_until IS 'The later of the lock in credentials and a pending one.';

CREATE FUNCTION vmgate._locked_until(c vmgate.credentials) RETURNS timestamptz LANGUAGE sql STABLE AS $$
  SELECT greatest(c.locked_until, max(p.locked_until)) FROM vmgate._pending_locks p
  WHERE (p.user_id, p.kind, p.lock_epoch) = (c.user_id, c.kind, c.lock_epoch)
$$;

-- Raising a lock, and moving what is pending to its row.

-- Does nothing while the credential is held.
CREATE FUNCTION vmgate._settle_lock(subject uuid, of_kind text) RETURNS void LANGUAGE plpgsql SET lock_timeout = '10ms' AS $$
DECLARE
  c vmgate.credentials;
BEGIN
  PERFORM FROM vmgate.credentials WHERE (user_id, kind) = (subject, of_kind) FOR NO KEY UPDATE SKIP LOCKED;
  IF NOT FOUND THEN RETURN; END IF;
  UPDATE vmgate.credentials k SET locked_until = vmgate._locked_until(k) WHERE (user_id, kind) = (subject, of_kind) RETURNING * INTO c;
  DELETE FROM vmgate._pending_locks WHERE (user_id, kind, lock_epoch) = (subject, of_kind, c.lock_epoch) AND locked_until <= c.locked_until;
  -- An unlock that was typed before the lock was raised, and committed after, could not know what it lifted.
  DELETE FROM vmgate._pending_locks WHERE (user_id, kind) = (subject, of_kind) AND lock_epoch <> c.lock_epoch;
  IF FOUND AND c.locked_until IS NULL THEN PERFORM vmgate._audit(subject, of_kind, 'unlocked', NULL); END IF;
EXCEPTION WHEN lock_not_available THEN NULL;
END $$;

-- The epoch keeps a late write from undoing an unlock.
CREATE FUNCTION vmgate._raise_lock(subject uuid, of_kind text, until timestamptz, epoch bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO vmgate._pending_locks (user_id, kind, lock_epoch, locked_until)
  SELECT user_id, kind, lock_epoch, until FROM vmgate._credentials
  WHERE (user_id, kind) = (subject, of_kind) AND lock_epoch <= epoch AND coalesce(locked_until, '-infinity') < until;
  IF NOT FOUND THEN RETURN; END IF;
  -- A lock that passes between a centre and a branch already has its event. The key gives one to nodes that write at once.
  IF (current_setting('vmgate.interface', true), of_kind) IS DISTINCT FROM ('branch', 'pin') THEN
    INSERT INTO vmgate.audit_events (key, user_id, extension, alias, credential, event, reason, detail)
    SELECT md5(concat_ws(' ', id, of_kind, epoch, extract(epoch FROM until)))::uuid, id, extension, alias, of_kind, 'locked', 'failures',
      jsonb_build_object('until', until)
    FROM vmgate.users WHERE id = subject ON CONFLICT (key) DO NOTHING;
  END IF;
  PERFORM vmgate._settle_lock(subject, of_kind);
END $$;

CREATE FUNCTION vmgate._settle_sign_ins() RETURNS void LANGUAGE sql AS $$
  WITH free AS MATERIALIZED (
    SELECT id FROM vmgate.users WHERE id = ANY (ARRAY(SELECT DISTINCT user_id FROM vmgate._pending_sign_ins)) FOR NO KEY UPDATE SKIP LOCKED),
  taken AS (DELETE FROM vmgate._pending_sign_ins WHERE user_id IN (SELECT id FROM free) RETURNING user_id, at)
  UPDATE vmgate.users u SET last_sign_in_at = greatest(last_sign_in_at, latest.at)
  FROM (SELECT user_id, max(at) AS at FROM taken GROUP BY user_id) AS latest WHERE u.id = latest.user_id
$$;

CREATE FUNCTION vmgate._notify(e vmgate.audit_events) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  of_kind text := CASE
    WHEN e.event = 'locked' THEN CASE e.reason WHEN 'administrator' THEN 'locked-by-administrator' ELSE 'locked' END
    WHEN e.reason = 'user' THEN 'changed' ELSE 'reset' END;
BEGIN
  IF e.event = 'pin_changed' THEN PERFORM vmgate._cancel_links(e.user_id); END IF;
  -- A user who is only now being added is told nothing, and those of a branch are told by its centre.
  IF NOT vmgate._keeps_notices() OR NOT EXISTS (
    SELECT FROM vmgate.users WHERE id = e.user_id AND email IS NOT NULL AND created_at <> now()
      AND NOT EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = id)
  ) THEN RETURN; END IF;

  IF e.event = 'locked' THEN
    -- A PIN or password that was never set locks too, but that shuts nobody out, and must not use up the hour's notice.
    IF NOT EXISTS (SELECT FROM vmgate._secrets WHERE (user_id, kind) = (e.user_id, e.credential) AND is_current)
      AND NOT (e.credential = 'password' AND (SELECT directory FROM vmgate.users WHERE id = e.user_id))
    THEN RETURN; END IF;
    -- A branch's event does not say how long its lock lasts.
    IF e.reason = 'administrator' OR 'infinity' = coalesce((e.detail ->> 'until')::timestamptz,
      (SELECT locked_until FROM vmgate._credentials WHERE (user_id, kind) = (e.user_id, e.credential)))
    THEN
      -- No guesser can repeat a lock that only an administrator lifts, so it needs no turn. It replaces a notice that waits.
      DELETE FROM vmgate._notices WHERE (user_id, kind, facts ->> 'credential') = (e.user_id, of_kind, e.credential::text);
    ELSIF EXISTS (SELECT FROM vmgate._notices WHERE (user_id, kind) = (e.user_id, of_kind)) THEN RETURN;
    ELSIF NOT vmgate._take_turn(e.user_id, 'locked', now() - interval '1 hour') THEN RETURN;
    END IF;
  END IF;
  INSERT INTO vmgate._notices (user_id, kind, facts)
  VALUES (e.user_id, of_kind, jsonb_build_object('credential', e.credential, 'time', e.at, 'source', e.source));
END $$;

CREATE FUNCTION vmgate._notify_or_put_off(e vmgate.audit_events, since timestamptz) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '10ms' AS $$
BEGIN
  PERFORM vmgate._notify(e);
EXCEPTION WHEN lock_not_available THEN
  INSERT INTO vmgate._pending_notices VALUES (e.id, since);
END $$;

CREATE OR REPLACE FUNCTION vmgate._notify_of_event() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NEW.reason = 'failures' THEN PERFORM vmgate._notify_or_put_off(NEW, now()); ELSE PERFORM vmgate._notify(NEW); END IF;
  RETURN NULL;
END $$;

-- Every server calls this every two seconds. Held rows are passed over before the limits apply, so they keep no others waiting.
CREATE FUNCTION vmgate._catch_up() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  due record;
BEGIN
  IF NOT pg_try_advisory_xact_lock(hashtext('vmgate backlog')) THEN RETURN; END IF;
  DELETE FROM vmgate._pending_locks WHERE NOT EXISTS (SELECT FROM vmgate.users WHERE id = user_id);
  DELETE FROM vmgate._pending_sign_ins WHERE NOT EXISTS (SELECT FROM vmgate.users WHERE id = user_id);
  DELETE FROM vmgate._pending_notices WHERE NOT EXISTS (
    SELECT FROM vmgate.audit_events e JOIN vmgate.users u ON u.id = e.user_id WHERE e.id = event_id);

  FOR due IN
    SELECT c.user_id, c.kind FROM vmgate._pending_locks p JOIN vmgate.credentials c ON (c.user_id, c.kind) = (p.user_id, p.kind)
    LIMIT 500 FOR NO KEY UPDATE OF c SKIP LOCKED
  LOOP
    PERFORM vmgate._settle_lock(due.user_id, due.kind);
  END LOOP;
  FOR due IN
    SELECT e AS event, p.event_id, p.since FROM vmgate._pending_notices p
    JOIN vmgate.audit_events e ON e.id = p.event_id JOIN vmgate.users u ON u.id = e.user_id LIMIT 100 FOR SHARE OF u SKIP LOCKED
  LOOP
    DELETE FROM vmgate._pending_notices WHERE event_id = due.event_id;
    PERFORM vmgate._notify_or_put_off(due.event, due.since);
  END LOOP;
  PERFORM vmgate._settle_sign_ins();
END $$;

-- Lifting a lock. A pending one is lifted, and kept, by just what would lift or keep it in the row.

DROP TRIGGER notice_unlock ON vmgate.credentials;
CREATE OR REPLACE FUNCTION vmgate._notice_unlock() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF coalesce(NEW.locked_until, '-infinity') < vmgate._locked_until(OLD) THEN NEW.lock_epoch := vmgate._next_epoch(OLD.lock_epoch); END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER notice_unlock BEFORE UPDATE OF locked_until ON vmgate.credentials FOR EACH ROW EXECUTE FUNCTION vmgate._notice_unlock();

-- Fires second, as triggers go by name. Lifting an administrator's lock clears the counts, and leaves a lock by failures.
CREATE FUNCTION vmgate._notice_unlock_by_flag() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NEW.lock_epoch = OLD.lock_epoch THEN NEW.locked_until := vmgate._locked_until(NEW); END IF;
  NEW.lock_epoch := vmgate._next_epoch(OLD.lock_epoch);
  RETURN NEW;
END $$;
CREATE TRIGGER notice_unlock_by_flag BEFORE UPDATE ON vmgate.credentials FOR EACH ROW WHEN (NEW.locked < OLD.locked)
EXECUTE FUNCTION vmgate._notice_unlock_by_flag();

CREATE OR REPLACE FUNCTION vmgate._audit_lock() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  was timestamptz := vmgate._locked_until(OLD);
BEGIN
  IF NEW.lock_epoch <> OLD.lock_epoch THEN
    DELETE FROM vmgate._pending_locks WHERE (user_id, kind, lock_epoch) = (OLD.user_id, OLD.kind, OLD.lock_epoch) AND locked_until <= was;
  END IF;
  IF NEW.locked AND NOT OLD.locked THEN
    PERFORM vmgate._audit(NEW.user_id, NEW.kind, 'locked', 'administrator');
  ELSIF NEW.locked_until > greatest(was, '-infinity') THEN
    -- A lock that passes between a centre and a branch already has its event, from where it was raised.
    IF current_setting('vmgate.interface', true) = 'branch' AND NEW.kind = 'pin' THEN RETURN NULL; END IF;
    PERFORM vmgate._audit(NEW.user_id, NEW.kind, 'locked', 'failures', jsonb_build_object('until', NEW.locked_until));
  ELSIF NEW.lock_epoch <> OLD.lock_epoch AND (OLD.locked > NEW.locked OR was > now()) THEN
    PERFORM vmgate._audit(NEW.user_id, NEW.kind, 'unlocked', NULL);
  END IF;
  RETURN NULL;
END $$;

-- The first PIN that a file supplied is kept for good: it is the one that a copy from before adoption holds.
CREATE OR REPLACE FUNCTION vmgate._store_secret(subject uuid, of_kind text, new_hash text, one_time boolean, by_owner boolean) RETURNS bigint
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
    locked_until = CASE WHEN by_owner AND vmgate._locked_until(c) = 'infinity' THEN timestamptz 'infinity' END,
    lock_epoch = CASE WHEN by_owner AND vmgate._locked_until(c) = 'infinity' THEN c.lock_epoch ELSE vmgate._next_epoch(c.lock_epoch) END
  FROM vmgate.authentication_rules r
  WHERE (c.user_id, c.kind) = (subject, of_kind) AND r.name = c.rule
  -- The last two passwords are kept whatever the history, to recognise a mail client that still sends one.
  RETURNING greatest(r.history, CASE of_kind WHEN 'password' THEN 2 END) INTO remembered;

  UPDATE vmgate._secrets SET is_current = false WHERE (user_id, kind) = (subject, of_kind) AND is_current;
  DELETE FROM vmgate._secrets WHERE id IN (
    (SELECT id FROM vmgate._secrets WHERE (user_id, kind) = (subject, of_kind) ORDER BY id DESC OFFSET remembered)
    EXCEPT (SELECT id FROM vmgate._secrets WHERE (user_id, kind) = (subject, of_kind) AND imported ORDER BY id DESC LIMIT 5)
    EXCEPT (SELECT min(id) FROM vmgate._secrets WHERE (user_id, kind) = (subject, of_kind) AND imported AND kind = 'pin'));
  INSERT INTO vmgate._secrets (user_id, kind, hash) VALUES (subject, of_kind, new_hash) RETURNING id INTO new_id;
  PERFORM vmgate._audit(subject, of_kind, of_kind || '_changed', CASE WHEN by_owner THEN 'user' ELSE 'administrator' END);
  RETURN new_id;
END $$;

CREATE OR REPLACE FUNCTION vmgate._unlock(subject uuid) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  -- Lifting a lock is audited by a trigger. Clearing the counts alone grants more guesses too, and must also show.
  IF NOT EXISTS (SELECT FROM vmgate._credentials WHERE user_id = subject AND (locked OR locked_until > now())) THEN
    PERFORM vmgate._audit(subject, NULL, 'unlocked', 'not_locked');
  END IF;
  UPDATE vmgate.credentials SET locked = false, locked_until = NULL, lock_epoch = vmgate._next_epoch(lock_epoch) WHERE user_id = subject;
END $$;

CREATE OR REPLACE FUNCTION vmgate._unlock_for_help_desk(subject uuid, kinds text[]) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  liftable text[];
  lifts_a_lock boolean;
  kept text;
BEGIN
  SELECT array_agg(kind) FILTER (WHERE may), bool_or(may AND is_locked),
    string_agg(replace(kind, 'pin', 'PIN'), ' and ' ORDER BY kind DESC) FILTER (WHERE is_locked AND NOT may)
  INTO liftable, lifts_a_lock, kept
  FROM (
    SELECT c.kind, NOT c.locked AND NOT (c.kind = 'password' AND u.is_admin) AS may, c.locked OR (vmgate._locked_until(c) > now()) IS TRUE AS is_locked
    FROM vmgate.credentials c JOIN vmgate.users u ON u.id = c.user_id WHERE u.id = subject AND c.kind = ANY (kinds) FOR UPDATE OF c) AS credential;

  IF NOT lifts_a_lock AND (kept IS NOT NULL OR liftable IS NULL) THEN
    RAISE EXCEPTION 'only an administrator can unlock this %', coalesce(kept, 'password');
  END IF;
  IF NOT lifts_a_lock THEN PERFORM vmgate._audit(subject, NULL, 'unlocked', 'not_locked'); END IF;
  UPDATE vmgate.credentials SET locked_until = NULL, lock_epoch = vmgate._next_epoch(lock_epoch) WHERE user_id = subject AND kind = ANY (liftable);
  RETURN kept;
END $$;
