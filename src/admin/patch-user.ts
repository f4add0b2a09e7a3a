import type { Origin } from '../auth/account.js';
import type { Hasher } from '../auth/secrets/hasher.js';
import type { Database } from '../postgres/database.js';
import { allOrNothing } from './all-or-nothing.js';
import { type Patch, patchRow } from './patch-row.js';
import { addUser, type NewUser, setActive } from './users.js';

export interface UserPatch {
  readonly columns: Patch;
  readonly active?: boolean;
}

export function patchUser(database: Database, origin: Origin, id: string, patch: UserPatch): Promise<void> {
  return allOrNothing(database, origin, async (joined) => {
    await patchRow(joined, origin, 'users', [id], patch.columns);
    if (patch.active !== undefined) await setActive(joined, origin, id, patch.active);
  });
}

/** Adds a user who differs from their template, and resolves to their id. Nobody is told their one-time PIN. */
export function addPatchedUser(
  database: Database,
  hasher: Hasher,
  origin: Origin,
  user: NewUser,
  patch: UserPatch,
): Promise<string> {
  return allOrNothing(database, origin, async (joined) => {
    const { id } = await addUser(joined, hasher, origin, user);
    await patchUser(joined, origin, id, patch);
    return id;
  });
}
