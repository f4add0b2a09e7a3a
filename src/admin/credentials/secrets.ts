import { randomInt } from 'node:crypto';
import { changeCredential } from '../../auth/change-credential.js';
import type { CredentialContext } from '../../auth/context.js';
import { describeObjection, SECRET_NAMES } from '../../auth/fault-text.js';
import { passwordFaults } from '../../policy/password-rules.js';
import type { CredentialKind } from '../../policy/rule.js';
import { PostgresAccountStore } from '../../postgres/account-store.js';
import type { Transaction } from '../../postgres/database.js';
import { Refused } from '../refused.js';
import { accountOf } from '../users/find.js';

/** Nothing that is easily taken for something else when read aloud or copied. */
const ALPHABET = 'abcdefghjkmnpqrstuvwxyzABCDEFGHJKMNPQRSTUVWXYZ23456789';
const LEAST_LENGTH = 16;

export interface NewSecret {
  readonly value: string;
  readonly mustChange: boolean;
}

/** An administrator's change of a PIN or password. Resolves to whether the user must then change it. */
export async function setSecret(
  transaction: Transaction,
  auth: CredentialContext,
  userId: string,
  kind: CredentialKind,
  { value, mustChange }: NewSecret,
): Promise<boolean> {
  const account = await accountOf(transaction, userId, kind);
  const outcome = await changeCredential(
    { ...auth, accounts: new PostgresAccountStore(transaction) },
    { account, origin: transaction.origin, by: { administrator: { mustChange } } },
    value,
  );
  if (outcome.is === 'changed') return outcome.account.credential.mustChange;
  throw new Refused(`the ${SECRET_NAMES[kind]} was refused: ${describeObjection(outcome)}`);
}

/** Replaces a password with a one-time password, and resolves to that. */
export async function resetPassword(
  transaction: Transaction,
  auth: CredentialContext,
  userId: string,
): Promise<string> {
  const account = await accountOf(transaction, userId, 'password');
  const { rule } = account.credential;
  // A one-letter alias or one-digit extension could be in most passwords of any length.
  const letters = [...ALPHABET].filter(
    (letter) => letter.toLowerCase() !== account.alias.toLowerCase() && !account.numbers.includes(letter),
  );
  let password = '';
  while (passwordFaults(password, account, rule).length > 0) {
    password = Array.from(
      { length: Math.max(LEAST_LENGTH, rule.minLength) },
      () => letters[randomInt(letters.length)],
    ).join('');
  }
  await setSecret(transaction, auth, userId, 'password', { value: password, mustChange: true });
  return password;
}
