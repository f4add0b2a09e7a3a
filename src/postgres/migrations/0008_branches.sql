-- Branches. One schema serves both ends: a centre fills the first part, and a branch the second.

CREATE TABLE vmgate.branches (
  name text PRIMARY KEY CONSTRAINT branch_name_must_be_1_to_40_letters_digits_or_dashes CHECK (name ~ '^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$'),
  access text NOT NULL,
  pepper_id text NOT NULL,
  cycle bigint NOT NULL DEFAULT 0,
  token_hash bytea,
  token_expires_at timestamptz,
  sent_digest text,
  applied_digest text,
  last_cycle_at timestamptz,
  last_success_at timestamptz,
  last_error text
);
COMMENT ON TABLE vmgate.branches IS 'The sites that this centre provisions. Add one with "vmgate branch add", which has the key.';
COMMENT ON COLUMN vmgate.branches.name IS 'What commands call the branch.';
COMMENT ON COLUMN vmgate.branches.access IS 'Internal: its address and administrator credentials, encrypted.';
COMMENT ON COLUMN vmgate.branches.pepper_id IS 'Internal: which pepper that key comes from.';
COMMENT ON COLUMN vmgate.branches.cycle IS 'The number of the latest cycle. It only rises.';
COMMENT ON COLUMN vmgate.branches.token_hash IS 'Internal: a digest of the token of the cycle in progress; otherwise null.';
COMMENT ON COLUMN vmgate.branches.token_expires_at IS 'Internal: when that token stops working.';
COMMENT ON COLUMN vmgate.branches.sent_digest IS 'Internal: a digest of what the latest cycle sent.';
COMMENT ON COLUMN vmgate.branches.applied_digest IS 'Internal: a digest of what the branch last confirmed.';
COMMENT ON COLUMN vmgate.branches.last_cycle_at IS 'When the latest cycle began.';
COMMENT ON COLUMN vmgate.branches.last_success_at IS 'When a cycle last completed.';
COMMENT ON COLUMN vmgate.branches.last_error IS 'Why the latest cycle failed; null if it did not.';

CREATE TABLE vmgate.branch_users (
  branch text CONSTRAINT branch_must_exist REFERENCES vmgate.branches ON DELETE CASCADE,
  user_id uuid REFERENCES vmgate.users ON DELETE CASCADE,
  PRIMARY KEY (branch, user_id)
);
CREATE INDEX ON vmgate.branch_users (user_id);
COMMENT ON TABLE vmgate.branch_users IS 'Which users each branch is sent. A user may be in several.';
COMMENT ON COLUMN vmgate.branch_users.branch IS 'The branch''s name.';
COMMENT ON COLUMN vmgate.branch_users.user_id IS 'The user; vmgate.user_id(extension) finds it.';

CREATE TRIGGER audit AFTER INSERT OR DELETE ON vmgate.branches FOR EACH ROW
EXECUTE FUNCTION vmgate._audit_change('branch', 'access', 'token_hash');
CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON vmgate.branch_users FOR EACH ROW EXECUTE FUNCTION vmgate._audit_change('branch_user');
CREATE TRIGGER keep_name BEFORE UPDATE OF name ON vmgate.branches
EXECUTE FUNCTION vmgate._refuse('a branch''s credentials are bound to its name: add it again under the new one');

CREATE TABLE vmgate._centre (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  url text NOT NULL,
  cycle bigint NOT NULL,
  settings jsonb NOT NULL
);
COMMENT ON TABLE vmgate._centre IS 'Internal: at a branch, the latest cycle that it applied.';
COMMENT ON COLUMN vmgate._centre.only_row IS 'Always true.';
COMMENT ON COLUMN vmgate._centre.url IS 'The centre''s address.';
COMMENT ON COLUMN vmgate._centre.cycle IS 'The cycle''s number. A lower one is refused.';
COMMENT ON COLUMN vmgate._centre.settings IS 'The settings that it carried.';

CREATE TABLE vmgate._provisioned (
  user_id uuid PRIMARY KEY REFERENCES vmgate.users ON DELETE CASCADE,
  sent jsonb NOT NULL
);
COMMENT ON TABLE vmgate._provisioned IS 'Internal: at a branch, the users who come from the centre.';
COMMENT ON COLUMN vmgate._provisioned.user_id IS 'The user, who has the same id at the centre.';
COMMENT ON COLUMN vmgate._provisioned.sent IS 'What the centre last sent of them, less the hash.';

CREATE TABLE vmgate._unreported (
  event_id bigint PRIMARY KEY REFERENCES vmgate.audit_events ON DELETE CASCADE,
  key uuid NOT NULL DEFAULT gen_random_uuid()
);
COMMENT ON TABLE vmgate._unreported IS 'Internal: at a branch, the audit events that the centre has yet to receive.';
COMMENT ON COLUMN vmgate._unreported.event_id IS 'The event.';
COMMENT ON COLUMN vmgate._unreported.key IS 'Its key at the centre, so that reporting it twice does no harm.';

CREATE FUNCTION vmgate._queue_for_centre() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  INSERT INTO vmgate._unreported (event_id) SELECT NEW.id FROM vmgate._centre
  WHERE NEW.user_id IS NULL OR EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = NEW.user_id);
  RETURN NULL;
END $$;
CREATE TRIGGER queue_for_centre AFTER INSERT ON vmgate.audit_events FOR EACH ROW
WHEN (NEW.interface IN ('phone', 'visual') AND NEW.event IN ('sign_in_ok', 'sign_in_failed', 'sign_in_refused', 'locked'))
EXECUTE FUNCTION vmgate._queue_for_centre();

CREATE FUNCTION vmgate._guard_central_pin() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = NEW.user_id) THEN
    RAISE restrict_violation USING MESSAGE = format('this PIN is changed only at the centre, %s', (SELECT url FROM vmgate._centre));
  END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER guard_central_pin BEFORE INSERT ON vmgate._secrets FOR EACH ROW
WHEN (NEW.kind = 'pin' AND current_setting('vmgate.interface', true) IS DISTINCT FROM 'branch')
EXECUTE FUNCTION vmgate._guard_central_pin();
