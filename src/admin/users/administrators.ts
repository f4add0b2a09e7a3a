import { randomUUID } from 'node:crypto';
import type { CredentialContext } from '../../auth/context.js';
import { PostgresAccountStore } from '../../postgres/account-store.js';
import type { Transaction } from '../../postgres/database.js';
import { type NewSecret, resetPassword, setSecret } from '../credentials/secrets.js';
import { changeUser, insertUsers } from './users.js';

/**
 * Makes an active administrator of the user with this alias, adding one without a mailbox if there is none.
 * Resolves to a one-time password, if one had to be made.
 */
export async function addAdministrator(
  transaction: Transaction,
  auth: CredentialContext,
  alias: string,
  password?: NewSecret,
): Promise<string | null> {
  const { account } = await new PostgresAccountStore(transaction).lookUp({ by: 'alias', value: alias }, 'password');
  const id = account?.id ?? randomUUID();
  if (!account) await insertUsers(transaction, [{ id, alias, needs_enrollment: false }]);
  if (password) await setSecret(transaction, auth, id, 'password', password);
  const hasOne = password ?? account?.credential.secret ?? account?.credential.managedBy;
  const made = hasOne ? null : await resetPassword(transaction, auth, id);
  await changeUser(transaction, id, { is_admin: true, active: true });
  return made;
}
