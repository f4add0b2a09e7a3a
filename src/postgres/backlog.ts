/** Writes that never wait for a row that another transaction holds. Migration 0016 has the workings. */
import type { Account, Origin } from '../auth/account.js';
import type { Backlog } from '../auth/outbox.js';
import type { Lock } from '../auth/stores.js';
import { FOREVER } from '../policy/rule.js';
import { type Database, only, type Queryable } from './database.js';

/** Every reader sees the lock, and its audit event, once this commits. */
export async function raiseLock(transaction: Queryable, { id, credential }: Account, lock: Lock): Promise<void> {
  const until = lock.until >= FOREVER ? 'infinity' : new Date(lock.until);
  await transaction.query('SELECT vmgate._raise_lock($1, $2, $3, $4)', [id, credential.kind, until, lock.epoch]);
}

export const heldBacklog = async (database: Queryable): Promise<Backlog> =>
  only(await database.query<Backlog>('SELECT writes, seconds FROM vmgate._backlog'));

/** Moves what is pending to the rows that have come free. Resolves to what is left. */
export async function catchUp(database: Database, origin: Origin): Promise<Backlog> {
  const before = await heldBacklog(database);
  if (before.writes === 0) return before;
  await database.transaction(origin, (transaction) => transaction.query('SELECT vmgate._catch_up()'));
  return heldBacklog(database);
}
