import type { Account } from '../../auth/account.js';
import type { CredentialKind } from '../../policy/rule.js';
import { PostgresAccountStore } from '../../postgres/account-store.js';
import { type Database, only, type Queryable, type Transaction } from '../../postgres/database.js';

export class NoSuchUser extends Error {
  constructor() {
    // What was asked for is not repeated: it could be a PIN in the wrong place.
    super('no user has that extension or alias');
  }
}

/** A number is a mailbox before it is an alias. A word is an alias first, so that a new mailbox never takes its meaning. */
export async function userIdOf(database: Queryable, who: string): Promise<string> {
  const aliased =
    'SELECT id FROM vmgate.users WHERE lower(alias) = lower($1) AND lower(extension) IS DISTINCT FROM lower($1)';
  const select = `SELECT coalesce((${aliased} AND $1 !~ '^[0-9]+$'), vmgate._find_mailbox($1), (${aliased})) AS id`;
  const { id } = only(await database.query<{ id: string | null }>(select, [who]));
  if (!id) throw new NoSuchUser();
  return id;
}

export async function accountOf(database: Database | Transaction, id: string, kind: CredentialKind): Promise<Account> {
  const { account } = await new PostgresAccountStore(database).lookUp({ by: 'id', value: id }, kind);
  if (!account) throw new NoSuchUser();
  return account;
}
