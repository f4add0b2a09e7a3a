import { removeSecondFactor } from '../../admin/credentials/second-factor.js';
import { resetPassword, setSecret } from '../../admin/credentials/secrets.js';
import { listTokens } from '../../admin/credentials/tokens.js';
import { addAdministrator } from '../../admin/users/administrators.js';
import { userIdOf } from '../../admin/users/find.js';
import type { CredentialKind } from '../../policy/rule.js';
import { type JsonOption, print } from '../output.js';
import { readPipedSecret, readSecret } from '../secret-input.js';
import { COMMAND_LINE, inHashingTransaction, inTransaction, withCredentials } from '../stores.js';

interface Options {
  readonly permanent?: boolean;
}

const setting =
  (kind: CredentialKind, name: string) =>
  (who: string, options: Options): Promise<void> =>
    withCredentials(async (auth, database) => {
      const id = await userIdOf(database, who);
      const typed = await readSecret(name);
      const secret = { value: kind === 'pin' ? typed.trim() : typed, mustChange: !options.permanent };
      const mustChange = await database.transaction(COMMAND_LINE, (transaction) =>
        setSecret(transaction, auth, id, kind, secret),
      );
      console.log(`The ${name} of ${who} is set.${mustChange ? ' It must be changed at the next sign-in.' : ''}`);
    });

export const setPin = setting('pin', 'PIN');
export const setPassword = setting('password', 'password');

export async function reset(who: string, options: JsonOption): Promise<void> {
  const password = await inHashingTransaction(async (transaction, auth) =>
    resetPassword(transaction, auth, await userIdOf(transaction, who)),
  );
  print(options, { user: who, password }, () => `One-time password of ${who}: ${password}`);
}

export async function resetSecondFactor(alias: string): Promise<void> {
  const tokens = await inTransaction(async (transaction) => {
    const id = await userIdOf(transaction, alias);
    if (!(await removeSecondFactor(transaction, id))) throw new Error(`${alias} has no second factor`);
    return listTokens(transaction, id);
  });
  console.log(
    `${alias} has no second factor now, and can enroll an app again, or must if the site requires one. If wrong codes have locked it, run "vmgate unlock".`,
  );
  for (const { name } of tokens) console.log(`The token "${name}" still works, until "vmgate token revoke".`);
}

export function addAdmin(alias: string, options: Options & JsonOption): Promise<void> {
  return withCredentials(async (auth, database) => {
    const piped = await readPipedSecret('password');
    const supplied = piped ? { value: piped, mustChange: !options.permanent } : undefined;
    const password = await database.transaction(COMMAND_LINE, (transaction) =>
      addAdministrator(transaction, auth, alias, supplied),
    );
    const once = supplied?.mustChange ? ' The password must be changed at the next sign-in.' : '';
    print(
      options,
      { alias, password },
      () => `${alias} is an administrator.${password ? ` One-time password: ${password}` : once}`,
    );
  });
}
