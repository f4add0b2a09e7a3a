import { randomInt } from 'node:crypto';
import type { Hasher } from '../../auth/secrets/hasher.js';
import { oneTimePinLength } from '../../policy/rule.js';
import { only, type Transaction } from '../../postgres/database.js';

export interface OneTimePin {
  readonly extension: string;
  readonly alias: string;
  readonly pin: string;
}

export const inventPin = (minLength: number): string =>
  Array.from({ length: oneTimePinLength(minLength) }, () => randomInt(10)).join('');

/**
 * Gives a user a random PIN, and resolves to it. They must change it if `mustChange`, or by default if they already had to.
 * Without a hasher SQL makes it, and its hash has no pepper until a server seals it.
 */
export async function issuePin(
  transaction: Transaction,
  hasher: Hasher | null,
  userId: string,
  mustChange?: boolean,
): Promise<string> {
  const credential = only(
    await transaction.query<{ min_length: number; must_change: boolean }>(
      `SELECT r.min_length, c.must_change FROM vmgate.credentials c
       JOIN vmgate.authentication_rules r ON r.name = c.rule WHERE (c.user_id, c.kind) = ($1, 'pin')`,
      [userId],
    ),
  );
  const values = [userId, mustChange ?? credential.must_change];
  if (!hasher)
    return only(await transaction.query<{ pin: string }>('SELECT vmgate._one_time_pin($1, $2) AS pin', values)).pin;
  const pin = inventPin(credential.min_length);
  const hash = await hasher.hash(userId, 'pin', pin);
  await transaction.query(`SELECT vmgate._store_secret($1, 'pin', $3, $2, false)`, [...values, hash]);
  return pin;
}

/** As a dash before a PIN does in Asterisk. A PIN that cannot be changed would be a dead end once expired. */
export async function fixPins(transaction: Transaction, userIds: readonly string[], isFixed: boolean): Promise<void> {
  const update = `UPDATE vmgate.credentials SET must_change = false, cannot_change = $2, does_not_expire = $2
    WHERE user_id = ANY ($1) AND kind = 'pin'`;
  if (userIds.length > 0) await transaction.query(update, [userIds, isFixed]);
}

/** Resolves to the new one-time PIN. `mailbox` is such as `2001` or `2001@sales`. */
export async function resetPin(transaction: Transaction, hasher: Hasher | null, mailbox: string): Promise<string> {
  const { id } = only(await transaction.query<{ id: string }>('SELECT vmgate.user_id($1) AS id', [mailbox]));
  return issuePin(transaction, hasher, id, true);
}
