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

-- After a day it may be a leaver's, in an old copy of the file, so its user's roles do not come back with it.
CREATE FUNCTION vmgate._restore_mailbox(subject uuid) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM vmgate._audit(subject, NULL, 'mailbox_restored', NULL);
  UPDATE vmgate.users u SET active = true, is_admin = is_admin AND is_recent, is_helpdesk = is_helpdesk AND is_recent
  FROM vmgate._pbx_mailboxes m, CAST(m.removed_at > now() - interval '1 day' AS boolean) AS is_recent
  WHERE (u.id, m.user_id) = (subject, subject) AND m.was_active AND NOT u.active;
  UPDATE vmgate._pbx_mailboxes SET removed_at = NULL, was_active = NULL WHERE user_id = subject;
END $$;

COMMENT ON COLUMN vmgate.users.mailbox_in_pbx IS
  'Asterisk defines this mailbox itself, so vmgate follows it there, and does not offer it through realtime.';
