/** What a branch is sent: its own users, their PINs' rules, and two settings. Nothing of passwords or other users. */
import { only, type Queryable } from '../postgres/database.js';
import { ALTERNATES, instant } from '../postgres/projections.js';
import type { BranchUser, Cycle } from './messages.js';

const USERS = `
  SELECT u.id, u.created_at, c.rule, s.hash, jsonb_build_object(
    'id', u.id, 'extension', u.extension, 'alias', u.alias, 'first_name', u.first_name, 'last_name', u.last_name,
    'email', u.email, 'pager', u.pager, 'mailbox_context', u.mailbox_context, 'mailbox_options', u.mailbox_options,
    'voice_recognition', u.voice_recognition, 'active', u.active AND NOT EXISTS (SELECT FROM vmgate._idle_users i WHERE i.id = u.id),
    'alternates', ${ALTERNATES},
    'rule', c.rule, 'must_change', c.must_change, 'cannot_change', c.cannot_change, 'does_not_expire', c.does_not_expire,
    'locked', c.locked, 'locked_until', ${instant('c.locked_until')}, 'lock_epoch', c.lock_epoch,
    'changed_at', ${instant('c.changed_at')}, 'secret_id', s.id) AS sent
  FROM vmgate.branch_users b
  JOIN vmgate.users u ON u.id = b.user_id AND u.extension IS NOT NULL
  JOIN vmgate._credentials c ON (c.user_id, c.kind) = (u.id, 'pin')
  LEFT JOIN vmgate._secrets s ON (s.user_id, s.kind) = (u.id, 'pin') AND s.is_current
  WHERE b.branch = $1`;

/** One statement, so that all of it is from one instant. The digest leaves out the hashes, which sealing rewrites. */
const snapshotWith = (columns: string): string => `
  WITH members AS (${USERS}), rest AS (
    SELECT (SELECT coalesce(jsonb_agg(r ORDER BY name), '[]') FROM vmgate.authentication_rules r WHERE name IN (SELECT rule FROM members)) AS rules,
      jsonb_build_object('max_telephony_sessions', max_telephony_sessions, 'country_code', country_code) AS settings FROM vmgate.settings)
  SELECT md5(concat(rules, settings, (SELECT string_agg(md5(sent::text), '' ORDER BY id) FROM members))) AS digest, ${columns} FROM rest`;

export interface Snapshot extends Pick<Cycle, 'rules' | 'settings'> {
  readonly digest: string;
  /** Oldest first. */
  readonly users: readonly { user: BranchUser; hash: string | null }[];
}

export async function snapshotOf(database: Queryable, branch: string): Promise<Snapshot> {
  const users = `(SELECT coalesce(json_agg(json_build_object('user', sent, 'hash', hash) ORDER BY created_at, id), '[]') FROM members) AS users`;
  return only(await database.query<Snapshot>(snapshotWith(`rules, settings, ${users}`), [branch]));
}

export async function digestOf(database: Queryable, branch: string): Promise<{ digest: string; users: number }> {
  return only(
    await database.query<{ digest: string; users: number }>(
      snapshotWith('(SELECT count(*)::int FROM members) AS users'),
      [branch],
    ),
  );
}
