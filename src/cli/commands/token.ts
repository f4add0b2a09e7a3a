import { addToken, listTokens, revokeToken } from '../../admin/credentials/tokens.js';
import { userIdOf } from '../../admin/users/find.js';
import { type JsonOption, print, table } from '../output.js';
import { inTransaction, withDatabase } from '../stores.js';

export async function add(alias: string, name: string, options: JsonOption): Promise<void> {
  const token = await inTransaction(async (transaction) =>
    addToken(transaction, await userIdOf(transaction, alias), name),
  );
  print(options, { alias, name, token }, () => `Token of ${alias}, which will not be shown again: ${token}`);
}

export async function list(alias: string | undefined, options: JsonOption): Promise<void> {
  const tokens = await withDatabase(async (database) =>
    listTokens(database, alias ? await userIdOf(database, alias) : null),
  );
  print(options, tokens, () => table([['ALIAS', 'NAME', 'MADE', 'LAST USED'], ...tokens.map(Object.values)]));
}

export async function revoke(alias: string, name: string): Promise<void> {
  await inTransaction(async (transaction) => revokeToken(transaction, await userIdOf(transaction, alias), name));
  console.log('The token no longer works.');
}
