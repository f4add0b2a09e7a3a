/** The centre's list of branches. */

import { Refused } from '../admin/refused.js';
import type { Origin } from '../auth/account.js';
import type { Keyring } from '../auth/secrets/keyring.js';
import { closeBox, openBox } from '../auth/secrets/secret-box.js';
import type { Database, Queryable } from '../postgres/database.js';
import { leftOutOf } from './older-release.js';
import { digestOf, snapshotOf } from './snapshot.js';

export interface Access {
  readonly url: string;
  readonly username: string;
  readonly password: string;
}

export interface SealedAccess {
  readonly name: string;
  readonly access: string;
  readonly pepper_id: string;
}

export interface BranchStatus {
  readonly name: string;
  /** Null if it cannot be decrypted. */
  readonly url: string | null;
  readonly users: number;
  readonly last_cycle_at: string | null;
  readonly last_success_at: string | null;
  readonly last_error: string | null;
  readonly changes_waiting: boolean;
  /** What its release is too old to hold. */
  readonly left_out: readonly string[];
}

export const noSuchBranch = (name: string): Refused => new Refused(`there is no branch named ${name}`);

/** The address is encrypted with the password, so that nobody with only SQL can have them sent elsewhere. */
export function openAccess(keyring: Keyring, { name, access, pepper_id: pepperId }: SealedAccess): Access | null {
  const key = keyring.keyUnder(pepperId, `branch ${name}`);
  return JSON.parse((key && openBox(key, access)) ?? 'null') as Access | null;
}

const sealAccess = (keyring: Keyring, name: string, access: Access): string[] => [
  name,
  closeBox(keyring.key(`branch ${name}`), JSON.stringify(access)),
  keyring.currentIds.pin,
];

/** Adds a branch, or replaces its address and credentials. */
export async function saveBranch(
  database: Database,
  keyring: Keyring,
  origin: Origin,
  name: string,
  access: Access,
): Promise<void> {
  const upsert = `
    WITH saved AS (
      INSERT INTO vmgate.branches (name, access, pepper_id) VALUES ($1, $2, $3)
      ON CONFLICT (name) DO UPDATE SET access = $2, pepper_id = $3, applied_digest = NULL)
    INSERT INTO vmgate.audit_events (event, reason, detail)
    SELECT 'branch_changed', 'access', jsonb_build_object('name', name) FROM vmgate.branches WHERE name = $1`;
  await database.transaction(origin, (transaction) => transaction.query(upsert, sealAccess(keyring, name, access)));
}

/** Brings credentials from under the previous pepper under the current one. */
export async function resealBranches(database: Queryable, keyring: Keyring): Promise<void> {
  if (!keyring.hasPrevious) return;
  for (const sealed of await database.query<SealedAccess>(
    'SELECT name, access, pepper_id FROM vmgate.branches WHERE pepper_id <> $1',
    [keyring.currentIds.pin],
  )) {
    const access = openAccess(keyring, sealed);
    const update = `UPDATE vmgate.branches SET access = $2, pepper_id = $3
      WHERE name = (SELECT name FROM vmgate.branches WHERE name = $1 AND access = $4 FOR NO KEY UPDATE SKIP LOCKED)`;
    if (access) await database.query(update, [...sealAccess(keyring, sealed.name, access), sealed.access]);
  }
}

export async function removeBranch(database: Database, origin: Origin, name: string): Promise<void> {
  const removed = await database.transaction(origin, (transaction) =>
    transaction.query('DELETE FROM vmgate.branches WHERE name = $1 RETURNING 1', [name]),
  );
  if (removed.length === 0) throw noSuchBranch(name);
}

/** Changes all of the users or, if one does not exist, none. */
export function assignUsers(
  database: Database,
  origin: Origin,
  name: string,
  extensions: readonly string[],
  assigned: boolean,
): Promise<void> {
  return database.transaction(origin, async (transaction) => {
    if (!(await branchNames(transaction)).includes(name)) throw noSuchBranch(name);
    const found = await transaction.query<{ extension: string; id: string | null }>(
      'SELECT extension, vmgate._find_mailbox(extension) AS id FROM unnest($1::text[]) AS extension',
      [extensions],
    );
    const unknown = found.flatMap(({ extension, id }) => (id ? [] : extension));
    if (unknown.length > 0) throw new Refused(`no user has the extension ${unknown.join(', ')}`);
    const change = assigned
      ? 'INSERT INTO vmgate.branch_users SELECT $1, unnest($2::uuid[]) ON CONFLICT DO NOTHING'
      : 'DELETE FROM vmgate.branch_users WHERE branch = $1 AND user_id = ANY ($2)';
    await transaction.query(change, [name, found.map(({ id }) => id)]);
  });
}

export async function branchNames(database: Queryable): Promise<string[]> {
  return (await database.query<{ name: string }>('SELECT name FROM vmgate.branches ORDER BY name')).map(
    ({ name }) => name,
  );
}

export async function leftOutAt(database: Queryable, name: string): Promise<string[]> {
  const older = await database.query('SELECT FROM vmgate.branches WHERE name = $1 AND NOT knows_contexts', [name]);
  if (older.length === 0) return [];
  const { users, settings } = await snapshotOf(database, name);
  return leftOutOf(users, settings.country_code);
}

export async function listBranches(database: Queryable, keyring: Keyring): Promise<BranchStatus[]> {
  // A node that died in the middle of a cycle could not write why it failed.
  const rows = await database.query<{
    row: SealedAccess & BranchStatus & { applied_digest: string | null };
    abandoned: boolean;
  }>('SELECT row_to_json(b) AS row, token_expires_at <= now() AS abandoned FROM vmgate.branches b ORDER BY name');
  const branches: BranchStatus[] = [];
  for (const { row, abandoned } of rows) {
    const { digest, users } = await digestOf(database, row.name);
    branches.push({
      name: row.name,
      url: openAccess(keyring, row)?.url ?? null,
      users,
      last_cycle_at: row.last_cycle_at,
      last_success_at: row.last_success_at,
      last_error: abandoned ? 'the cycle was interrupted' : row.last_error,
      changes_waiting: digest !== row.applied_digest,
      left_out: await leftOutAt(database, row.name),
    });
  }
  return branches;
}
