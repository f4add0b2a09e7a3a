-- What "vmgate follow" remembers of each PBX and its mailboxes.

CREATE TABLE vmgate._pbxs (
  name text PRIMARY KEY,
  option_s text CHECK (option_s IN ('keep', 'pin')),
  is_adopted boolean NOT NULL DEFAULT false,
  compared_at timestamptz,
  follower_due_at timestamptz,
  faults jsonb NOT NULL DEFAULT '[]'
);
COMMENT ON TABLE vmgate._pbxs IS 'Internal: each Asterisk whose files vmgate follows.';
COMMENT ON COLUMN vmgate._pbxs.name IS 'Its host and configuration folder.';
COMMENT ON COLUMN vmgate._pbxs.option_s IS 'The latest --option-s that "vmgate adopt" was given.';
COMMENT ON COLUMN vmgate._pbxs.is_adopted IS 'False after "vmgate adopt --undo".';
COMMENT ON COLUMN vmgate._pbxs.compared_at IS 'When its mailboxes were last brought into step, by its own clock.';
COMMENT ON COLUMN vmgate._pbxs.follower_due_at IS 'A follower that is running keeps this in the future. Null if none has ever run.';
COMMENT ON COLUMN vmgate._pbxs.faults IS 'What its follower could not do, each with its remedy.';

CREATE TABLE vmgate._pbx_mailboxes (
  user_id uuid PRIMARY KEY REFERENCES vmgate.users ON DELETE CASCADE,
  pbx text REFERENCES vmgate._pbxs ON DELETE SET NULL,
  mailbox text NOT NULL,
  seen jsonb,
  removed_at timestamptz,
  was_active boolean
);
CREATE INDEX ON vmgate._pbx_mailboxes (mailbox);
CREATE INDEX ON vmgate._pbx_mailboxes (pbx);
COMMENT ON TABLE vmgate._pbx_mailboxes IS 'Internal: the mailbox that a user has, or had, in a PBX.';
COMMENT ON COLUMN vmgate._pbx_mailboxes.user_id IS 'The user.';
COMMENT ON COLUMN vmgate._pbx_mailboxes.pbx IS 'The PBX that may say that it has gone.';
COMMENT ON COLUMN vmgate._pbx_mailboxes.mailbox IS 'NAME@CONTEXT, in lower case. It stays when the number goes to someone else.';
COMMENT ON COLUMN vmgate._pbx_mailboxes.seen IS 'What the PBX last said of it, without its PIN.';
COMMENT ON COLUMN vmgate._pbx_mailboxes.removed_at IS 'When it left the PBX; null while it is there.';
COMMENT ON COLUMN vmgate._pbx_mailboxes.was_active IS 'Whether its user was active then, and so is to be again if it comes back.';

-- Every node keeps asking whether there is such a user.
CREATE INDEX ON vmgate.users (mailbox_in_pbx) WHERE mailbox_in_pbx;

-- A leaver must lose their access even if they are the last administrator. "vmgate admin add" makes another.
CREATE FUNCTION vmgate._remove_mailbox(subject uuid, from_pbx text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM set_config('vmgate.allow_no_admin', 'on', true);
  INSERT INTO vmgate._pbx_mailboxes AS m (user_id, pbx, mailbox, removed_at, was_active)
  SELECT id, from_pbx, lower(extension || '@' || mailbox_context), now(), active FROM vmgate.users WHERE id = subject
  ON CONFLICT (user_id) DO UPDATE SET removed_at = now(), was_active = excluded.was_active WHERE m.removed_at IS NULL;
  IF FOUND THEN PERFORM vmgate._audit(subject, NULL, 'mailbox_removed', NULL); END IF;
  UPDATE vmgate.users SET active = false WHERE id = subject AND active;
END $$;

CREATE FUNCTION vmgate._restore_mailbox(subject uuid) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM vmgate._audit(subject, NULL, 'mailbox_restored', NULL);
  UPDATE vmgate.users u SET active = true FROM vmgate._pbx_mailboxes m WHERE (u.id, m.user_id) = (subject, subject) AND m.was_active AND NOT u.active;
  UPDATE vmgate._pbx_mailboxes SET removed_at = NULL, was_active = NULL WHERE user_id = subject;
END $$;

-- Frees a user's numbers for someone else. The user stays, inactive and with no mailbox.
CREATE FUNCTION vmgate._release_mailbox(subject uuid, from_pbx text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM vmgate._remove_mailbox(subject, from_pbx);
  PERFORM vmgate._audit(subject, NULL, 'mailbox_reassigned', NULL);
  DELETE FROM vmgate.alternate_extensions WHERE extension = (SELECT extension FROM vmgate.users WHERE id = subject);
  UPDATE vmgate.users SET extension = NULL, mailbox_in_pbx = false,
    alias = CASE WHEN alias = extension THEN concat_ws('-', 'former', extension, left(id::text, 8)) ELSE alias END
  WHERE id = subject;
END $$;

-- As before, but the first PIN that a file supplied is kept for good: it is the one that a copy from before adoption holds.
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

COMMENT ON COLUMN vmgate.users.mailbox_in_pbx IS
  'Asterisk defines this mailbox itself, so vmgate follows it there, and does not offer it through realtime.';
