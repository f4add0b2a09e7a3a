import { UNSEALED } from '../auth/hash-format.js';
import type { Hasher } from '../auth/hasher.js';
import type { Keyring } from '../auth/keyring.js';
import type { Queryable } from './database.js';

const BATCH = 100;

/** Brings every hash made in SQL, or under the previous pepper, under the current pepper. Resolves to how many. */
export async function sealHashes(
  database: Queryable,
  keyring: Keyring,
  hasher: Hasher,
  signal?: AbortSignal,
): Promise<number> {
  let sealed = 0;
  for (const pepperId of [UNSEALED, ...keyring.ids.filter((id) => id !== keyring.currentId)]) {
    for (let after = '0', more = true; more; ) {
      const rows = await database.query<{ id: string; user_id: string; hash: string }>(
        `SELECT id, user_id, hash FROM vmgate._secrets WHERE pepper_id = $1 AND id > $2 ORDER BY id LIMIT ${BATCH}`,
        [pepperId, after],
      );
      // One at a time, to leave the other hashing threads to callers.
      for (const { id, user_id: userId, hash } of rows) {
        if (signal?.aborted) return sealed;
        after = id;
        const next = await hasher.seal(userId, hash);
        if (next === null) continue;
        await database.query('UPDATE vmgate._secrets SET hash = $3 WHERE id = $1 AND hash = $2', [id, hash, next]);
        sealed++;
      }
      more = rows.length === BATCH;
    }
  }
  return sealed;
}

/** The peppers that stored hashes and branch credentials need. It skips through the index, so it is quick at any size. */
export async function peppersInUse(database: Queryable): Promise<string[]> {
  const rows = await database.query<{ id: string }>(`
    WITH RECURSIVE found (id) AS (
      SELECT min(pepper_id) FROM vmgate._secrets
      UNION ALL
      SELECT (SELECT min(pepper_id) FROM vmgate._secrets WHERE pepper_id > found.id) FROM found WHERE found.id IS NOT NULL)
    SELECT id FROM found WHERE id ~ '^[0-9a-f]{12}$' UNION SELECT pepper_id FROM vmgate.branches`);
  return rows.map((row) => row.id);
}

export class WrongPepper extends Error {}

/** With the wrong pepper nobody could sign in, and new hashes would be of no use to the other nodes. */
export async function checkPepper(database: Queryable, keyring: Keyring): Promise<void> {
  const used = await peppersInUse(database);
  // One known pepper is enough: a few hashes with a damaged name must not keep the server down.
  if (used.length === 0 || used.some((id) => keyring.ids.includes(id))) return;
  throw new WrongPepper(
    'CREDENTIAL_PEPPER is not the pepper that the stored hashes were made with. Restore that pepper; ' +
      'or, to move to this one, give the old one as CREDENTIAL_PEPPER_PREVIOUS.',
  );
}
