import type { CredentialKind } from '../../policy/rule.js';
import { only, type Transaction } from '../../postgres/database.js';

export async function unlockUser(transaction: Transaction, userId: string): Promise<void> {
  await transaction.query('SELECT vmgate._unlock($1)', [userId]);
}

/** Lifts only what a help desk may, and is refused if that is nothing. Resolves to the name of what stays locked, if anything. */
export async function unlockForHelpDesk(
  transaction: Transaction,
  userId: string,
  kinds: readonly CredentialKind[] = ['pin', 'password'],
): Promise<string | null> {
  const select = 'SELECT vmgate._unlock_for_help_desk($1, $2) AS kept';
  return only(await transaction.query<{ kept: string | null }>(select, [userId, kinds])).kept;
}

/** As `unlockUser`, for one credential, and leaving an administrator's lock. */
export async function clearFailures(transaction: Transaction, userId: string, kind: CredentialKind): Promise<void> {
  await transaction.query(
    `SELECT vmgate._audit(user_id, kind, 'unlocked', 'not_locked') FROM vmgate._credentials
     WHERE user_id = $1 AND kind = $2 AND (locked OR locked_until > now()) IS NOT TRUE`,
    [userId, kind],
  );
  await transaction.query(
    'UPDATE vmgate.credentials SET locked_until = NULL, lock_epoch = vmgate._next_epoch(lock_epoch) WHERE user_id = $1 AND kind = $2',
    [userId, kind],
  );
}
