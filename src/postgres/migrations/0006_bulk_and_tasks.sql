-- What imports and scheduled tasks need.

CREATE TABLE vmgate._task_runs (task text PRIMARY KEY, due timestamptz NOT NULL);
COMMENT ON TABLE vmgate._task_runs IS 'Internal: lets one node run each scheduled task.';
COMMENT ON COLUMN vmgate._task_runs.task IS 'The task''s name.';
COMMENT ON COLUMN vmgate._task_runs.due IS 'When its latest run was due.';

-- A null hash removes the secret. "replaces" is the secret that the import saw, long enough ago for it to have changed.
CREATE FUNCTION vmgate._import_secret(subject uuid, of_kind text, new_hash text, one_time boolean, supplied boolean, replaces bigint)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  new_id bigint;
BEGIN
  PERFORM FROM vmgate.credentials WHERE (user_id, kind) = (subject, of_kind) FOR UPDATE;
  IF NOT FOUND OR replaces IS DISTINCT FROM (SELECT id FROM vmgate._secrets WHERE (user_id, kind) = (subject, of_kind) AND is_current) THEN
    RAISE EXCEPTION 'the user was changed while the import ran; import this row again';
  END IF;
  IF new_hash IS NULL THEN
    UPDATE vmgate._secrets SET is_current = false WHERE id = replaces;
    PERFORM vmgate._audit(subject, of_kind, of_kind || '_removed', 'administrator');
  ELSE
    new_id := vmgate._store_secret(subject, of_kind, new_hash, one_time, false);
    UPDATE vmgate._secrets SET imported = true WHERE id = new_id AND supplied;
  END IF;
END $$;
