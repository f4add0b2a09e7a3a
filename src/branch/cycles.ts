/** The centre's record of each cycle: its token, its outcome, and what the branch reports. */
import { createHash, randomBytes } from 'node:crypto';
import type { Origin } from '../auth/account.js';
import type { Database, Queryable } from '../postgres/database.js';
import { timestamp } from '../postgres/projections.js';
import type { Report } from './messages.js';
import { noSuchBranch, type SealedAccess } from './registry.js';
import { type Snapshot, snapshotOf } from './snapshot.js';

export const CYCLE_MS = 120_000;
/** Long enough for another cycle to finish with a row. A longer wait is for an open transaction, and fails the cycle. */
export const TURN_MS = 15_000;

const hashOf = (token: string): Buffer => createHash('sha256').update(token).digest();
const TOKEN_IS_GOOD = 'name = $1 AND token_hash = $2 AND token_expires_at > now()';
const DROP_TOKEN = 'token_hash = NULL, token_expires_at = NULL';

export interface Begun {
  readonly sealed: SealedAccess;
  readonly cycle: number;
  readonly token: string;
  readonly snapshot: Snapshot;
}

/** The branch's row is held while the snapshot is read, so a higher number always carries newer users. */
export function beginCycle(database: Database, origin: Origin, name: string): Promise<Begun> {
  const token = randomBytes(32).toString('hex');
  return database.transaction(origin, async (transaction) => {
    await transaction.query(`SET LOCAL lock_timeout = ${TURN_MS}`);
    const [sealed] = await transaction.query<SealedAccess & { cycle: string }>(
      `UPDATE vmgate.branches SET cycle = vmgate._next_epoch(cycle), last_cycle_at = now(), token_hash = $2,
         token_expires_at = now() + interval '${CYCLE_MS} milliseconds' WHERE name = $1 RETURNING name, access, pepper_id, cycle`,
      [name, hashOf(token)],
    );
    if (!sealed) throw noSuchBranch(name);
    const snapshot = await snapshotOf(transaction, name);
    await transaction.query('UPDATE vmgate.branches SET sent_digest = $2 WHERE name = $1', [name, snapshot.digest]);
    return { sealed, cycle: Number(sealed.cycle), token, snapshot };
  });
}

/**
 * Closes a cycle, deleting its token if the branch never used it. Resolves to why it failed, or null:
 * only the branch's call with the token makes it a success, whatever the branch answered.
 */
export async function endCycle(
  database: Queryable,
  name: string,
  cycle: number,
  error: string,
): Promise<string | null> {
  const thisCycle = 'name = $1 AND cycle = $2';
  const failed = await database.query(
    `UPDATE vmgate.branches SET ${DROP_TOKEN}, last_error = $3 WHERE ${thisCycle} AND token_hash IS NOT NULL RETURNING 1`,
    [name, cycle, error],
  );
  if (failed.length > 0) return error;
  const [ended] = await database.query<{ last_error: string | null }>(
    `SELECT last_error FROM vmgate.branches WHERE ${thisCycle}`,
    [name, cycle],
  );
  return ended ? ended.last_error : 'a newer cycle has taken its place';
}

export async function isTokenGood(database: Queryable, name: string, token: string): Promise<boolean> {
  return (await database.query(`SELECT FROM vmgate.branches WHERE ${TOKEN_IS_GOOD}`, [name, hashOf(token)])).length > 0;
}

/** A branch speaks only for its own users, and not of the future. */
const ADD_EVENTS = `
  WITH added AS (
    INSERT INTO vmgate.audit_events (key, at, user_id, extension, alias, credential, interface, source, event, reason, detail)
    SELECT e.key, least(${timestamp('e.at')}, now()), u.id, u.extension, u.alias, 'pin', e.interface, e.source, e.event, e.reason,
      jsonb_strip_nulls(jsonb_build_object('branch', $1::text, 'repeats', e.repeats))
    FROM jsonb_to_recordset($2) AS e (key uuid, at numeric, user_id uuid, interface text, source text, event text, reason text, repeats int)
    LEFT JOIN vmgate.users u ON u.id = e.user_id
    WHERE e.user_id IS NULL OR e.user_id IN (SELECT user_id FROM vmgate.branch_users WHERE branch = $1)
    ORDER BY e.at ON CONFLICT (key) DO NOTHING RETURNING user_id, at, event)
  INSERT INTO vmgate._pending_sign_ins (user_id, at)
  SELECT user_id, max(at) FROM added WHERE event = 'sign_in_ok' AND user_id IS NOT NULL GROUP BY user_id`;

/** The epoch leaves alone a user who has been unlocked here since the cycle began. */
const ADD_LOCKS = `
  SELECT vmgate._raise_lock(c.user_id, 'pin', ${timestamp('l.locked_until')}, c.lock_epoch)
  FROM jsonb_to_recordset($2) AS l (user_id uuid, locked_until numeric, lock_epoch bigint) JOIN vmgate.branch_users b USING (user_id)
  JOIN vmgate.credentials c ON (c.user_id, c.kind, c.lock_epoch) = (l.user_id, 'pin', l.lock_epoch) WHERE b.branch = $1`;

/** Spends the token and takes in the report. False if the token is not this branch's, has expired or is spent. */
export function completeCycle(
  database: Database,
  origin: Origin,
  name: string,
  token: string,
  { events, locks, held, knowsContexts = false }: Report,
): Promise<boolean> {
  return database.transaction(origin, async (transaction) => {
    const spent = await transaction.query(
      `UPDATE vmgate.branches SET ${DROP_TOKEN}, last_error = $3, knows_contexts = $4,
         applied_digest = CASE WHEN $3::text IS NULL THEN sent_digest END,
         last_success_at = CASE WHEN $3::text IS NULL THEN now() ELSE last_success_at END WHERE ${TOKEN_IS_GOOD} RETURNING 1`,
      [
        name,
        hashOf(token),
        held ? `an open transaction at the branch holds ${held} of its users, who were left as they were` : null,
        knowsContexts,
      ],
    );
    if (spent.length === 0) return false;
    // Locks go first, as whether a lock's event makes a notice depends on how long the lock lasts.
    await transaction.query(ADD_LOCKS, [name, JSON.stringify(locks)]);
    await transaction.query(ADD_EVENTS, [name, JSON.stringify(events)]);
    await transaction.query('SELECT vmgate._settle_sign_ins()');
    return true;
  });
}
