import { openAppSecret, sealAppSecret } from '../auth/second-factor.js';
import type { Keyring } from '../auth/secrets/keyring.js';
import type { FactorStore, SealedSecret } from '../auth/stores.js';
import type { Queryable } from './database.js';

const SEALED = 'SELECT user_id AS "userId", pepper_id AS "pepperId", box FROM vmgate._second_factors';

export class PostgresFactorStore implements FactorStore {
  constructor(private readonly database: Queryable) {}

  async appSecret(userId: string): Promise<SealedSecret | null> {
    return (await this.database.query<SealedSecret>(`${SEALED} WHERE user_id = $1`, [userId]))[0] ?? null;
  }

  useStep(userId: string, step: number): Promise<boolean> {
    const use = 'UPDATE vmgate._second_factors SET last_step = $2 WHERE user_id = $1 AND last_step < $2 RETURNING 1';
    return this.finds(use, userId, step);
  }

  useRecoveryCode(userId: string, hash: string): Promise<boolean> {
    const use = `UPDATE vmgate._second_factors SET recovery_hashes = array_remove(recovery_hashes, $2)
      WHERE user_id = $1 AND $2 = ANY (recovery_hashes) RETURNING 1`;
    return this.finds(use, userId, hash);
  }

  useToken(userId: string, hash: string): Promise<boolean> {
    const use = `
      WITH noted AS (UPDATE vmgate._tokens SET last_used_at = now() WHERE hash = (
        SELECT hash FROM vmgate._tokens WHERE (user_id, hash) = ($1, $2) AND (last_used_at > now() - interval '1 minute') IS NOT TRUE
        FOR NO KEY UPDATE SKIP LOCKED))
      SELECT FROM vmgate._tokens WHERE (user_id, hash) = ($1, $2)`;
    return this.finds(use, userId, hash);
  }

  private async finds(sql: string, ...values: unknown[]): Promise<boolean> {
    return (await this.database.query(sql, values)).length > 0;
  }
}

/** Brings each app's secret under the current pepper. */
export async function resealSecondFactors(database: Queryable, keyring: Keyring): Promise<void> {
  if (!keyring.hasPrevious) return;
  const replace = `UPDATE vmgate._second_factors SET (pepper_id, box) = ($3, $4) WHERE user_id = (
    SELECT user_id FROM vmgate._second_factors WHERE (user_id, box) = ($1, $2) FOR NO KEY UPDATE SKIP LOCKED)`;
  const select = `${SEALED} WHERE pepper_id <> $1`;
  for (const old of await database.query<SealedSecret & { userId: string }>(select, [keyring.currentIds.password])) {
    const secret = openAppSecret(keyring, old.userId, old);
    const sealed = secret && sealAppSecret(keyring, old.userId, secret);
    if (sealed) await database.query(replace, [old.userId, old.box, sealed.pepperId, sealed.box]);
  }
}
