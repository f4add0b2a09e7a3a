import { removeSecondFactor } from '../../admin/credentials/second-factor.js';
import { addAdministrator, resetPassword, setSecret } from '../../admin/passwords.js';
import { accountOf, userIdOf } from '../../admin/users.js';
import type { CredentialKind } from '../../policy/rule.js';
import { type JsonOption, print } from '../output.js';
import { readPipedSecret, readSecret } from '../secret-input.js';
import { COMMAND_LINE, inTransaction, withCredentials } from '../stores.js';

interface Options {
  readonly permanent?: boolean;
}

const setting =
  (kind: CredentialKind, name: string) =>
  (who: string, options: Options): Promise<void> =>
    withCredentials(async (auth, database) => {
      const account = await accountOf(auth.accounts, await userIdOf(database, who), kind);
      const typed = await readSecret(name);
      const mustChange = await setSecret(
        auth,
        COMMAND_LINE,
        account,
        kind === 'pin' ? typed.trim() : typed,
        !options.permanent,
      );
      console.log(`The ${name} of ${who} is set.${mustChange ? ' It must be changed at the next sign-in.' : ''}`);
    });

export const setPin = setting('pin', 'PIN');
export const setPassword = setting('password', 'password');

export function reset(who: string, options: JsonOption): Promise<void> {
  return withCredentials(async (auth, database) => {
    const password = await resetPassword(auth, COMMAND_LINE, await userIdOf(database, who));
    print(options, { user: who, password }, () => `One-time password of ${who}: ${password}`);
  });
}

export async function resetSecondFactor(alias: string): Promise<void> {
  const had = await inTransaction(async (transaction) =>
    removeSecondFactor(transaction, await userIdOf(transaction, alias)),
  );
  if (!had) throw new Error(`${alias} has no second factor`);
  console.log(
    `${alias} now signs in with the password alone, and can enroll an app again. If wrong codes have locked it, run "vmgate unlock".`,
  );
}

export function addAdmin(alias: string, options: Options & JsonOption): Promise<void> {
  return withCredentials(async (auth, database) => {
    const piped = await readPipedSecret('password');
    const supplied = piped ? { password: piped, mustChange: !options.permanent } : undefined;
    const password = await addAdministrator(auth, database, COMMAND_LINE, alias, supplied);
    print(
      options,
      { alias, password },
      () => `${alias} is an administrator.${password ? ` One-time password: ${password}` : ''}`,
    );
  });
}
