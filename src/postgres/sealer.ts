import { UNSEALED } from '../auth/secrets/hash-format.js';
import type { Hasher } from '../auth/secrets/hasher.js';
import type { Keyring } from '../auth/secrets/keyring.js';
import type { Queryable } from './database.js';

const BATCH = 100;
/** A row that another transaction holds is left for the next run. */
const REPLACE = `UPDATE vmgate._secrets SET hash = $3
  WHERE id = (SELECT id FROM vmgate._secrets WHERE id = $1 AND hash = $2 FOR NO KEY UPDATE SKIP LOCKED) RETURNING 1`;

/** Brings every hash made in SQL, or under another pepper, under the current pepper of its kind. Resolves to how many. */
export async function sealHashes(
  database: Queryable,
  keyring: Keyring,
  hasher: Hasher,
  signal?: AbortSignal,
): Promise<number> {
  const groups = (['pin', 'password'] as const).flatMap((kind) =>
    [UNSEALED, ...keyring.ids].filter((id) => id !== keyring.currentIds[kind]).map((pepperId) => ({ kind, pepperId })),
  );
  let sealed = 0;
  for (const { kind, pepperId } of groups) {
    for (let after = '0', more = true; more; ) {
      const rows = await database.query<{ id: string; user_id: string; hash: string }>(
        `SELECT id, user_id, hash FROM vmgate._secrets WHERE pepper_id = $1 AND kind = $2 AND id > $3 ORDER BY id LIMIT ${BATCH}
         FOR NO KEY UPDATE SKIP LOCKED`,
        [pepperId, kind, after],
      );
      // One at a time, to leave the other hashing threads to callers.
      for (const { id, user_id: userId, hash } of rows) {
        if (signal?.aborted) return sealed;
        after = id;
        const next = await hasher.seal(userId, kind, hash);
        if (next === null) continue;
        sealed += (await database.query(REPLACE, [id, hash, next])).length;
      }
      more = rows.length === BATCH;
    }
  }
  return sealed;
}
