import { randomInt } from 'node:crypto';
import type { Account, Origin } from '../auth/account.js';
import { changeCredential } from '../auth/change-credential.js';
import type { CredentialContext } from '../auth/context.js';
import { describeObjection, SECRET_NAMES } from '../auth/fault-text.js';
import { passwordFaults } from '../policy/password-rules.js';
import { type Database, only } from '../postgres/database.js';
import { Refused } from './refused.js';
import { accountOf, removeUser } from './users.js';

/** Nothing that is easily taken for something else when read aloud or copied. */
const ALPHABET = 'abcdefghjkmnpqrstuvwxyzABCDEFGHJKMNPQRSTUVWXYZ23456789';
const LEAST_LENGTH = 16;

/** An administrator's change of a PIN or password. Resolves to whether the user must then change it. */
export async function setSecret(
  auth: CredentialContext,
  origin: Origin,
  account: Account,
  secret: string,
  mustChange: boolean,
): Promise<boolean> {
  const outcome = await changeCredential(auth, { account, origin, by: { administrator: { mustChange } } }, secret);
  if (outcome.is === 'changed') return outcome.account.credential.mustChange;
  throw new Refused(`the ${SECRET_NAMES[account.credential.kind]} was refused: ${describeObjection(outcome)}`);
}

/** Replaces a password with a one-time password, and resolves to that. */
export async function resetPassword(auth: CredentialContext, origin: Origin, userId: string): Promise<string> {
  const account = await accountOf(auth.accounts, userId, 'password');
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
  await setSecret(auth, origin, account, password, true);
  return password;
}

/**
 * Makes an active administrator of the user with this alias, adding one without a mailbox if there is none.
 * A password that is refused leaves all as it was. Resolves to a one-time password, if one had to be made.
 */
export async function addAdministrator(
  auth: CredentialContext,
  database: Database,
  origin: Origin,
  alias: string,
  supplied?: { password: string; mustChange: boolean },
): Promise<string | null> {
  const change = (sql: string, value: string) =>
    database.transaction(origin, (transaction) => transaction.query<{ id: string }>(sql, [value]));
  const { account: existing } = await auth.accounts.lookUp({ by: 'alias', value: alias }, 'password');
  const { id } =
    existing ??
    only(await change('INSERT INTO vmgate.users (alias, needs_enrollment) VALUES ($1, false) RETURNING id', alias));
  try {
    if (supplied)
      await setSecret(
        auth,
        origin,
        await accountOf(auth.accounts, id, 'password'),
        supplied.password,
        supplied.mustChange,
      );
    const hasOne = supplied ?? existing?.credential.secret ?? existing?.credential.managedBy;
    const made = hasOne ? null : await resetPassword(auth, origin, id);
    await change('UPDATE vmgate.users SET is_admin = true, active = true WHERE id = $1', id);
    return made;
  } catch (error) {
    if (!existing) await removeUser(database, origin, id);
    throw error;
  }
}
