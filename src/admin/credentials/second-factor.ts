import { newRecoveryCodes } from '../../auth/second-factor.js';
import type { SealedSecret } from '../../auth/stores.js';
import type { Queryable, Transaction } from '../../postgres/database.js';

/** False if the user had none. */
export async function removeSecondFactor(transaction: Transaction, userId: string): Promise<boolean> {
  const remove = 'DELETE FROM vmgate._second_factors WHERE user_id = $1 RETURNING 1';
  return (await transaction.query(remove, [userId])).length > 0;
}

/** Replaces any earlier app. `step` is that of the code which showed that the app works. Resolves to the recovery codes. */
export async function enrollApp(
  transaction: Transaction,
  userId: string,
  { pepperId, box }: SealedSecret,
  step: number,
): Promise<string[]> {
  const { codes, hashes } = newRecoveryCodes();
  await removeSecondFactor(transaction, userId);
  const add = 'INSERT INTO vmgate._second_factors VALUES ($1, $2, $3, $4, $5)';
  await transaction.query(add, [userId, pepperId, box, step, hashes]);
  return codes;
}

/** Null if the user has no second factor. */
export async function recoveryCodesLeft(database: Queryable, userId: string): Promise<number | null> {
  const select = 'SELECT cardinality(recovery_hashes) AS count FROM vmgate._second_factors WHERE user_id = $1';
  return (await database.query<{ count: number }>(select, [userId]))[0]?.count ?? null;
}
