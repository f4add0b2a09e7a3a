import type { Account, Origin } from '../auth/account.js';
import type { AccountStore } from '../auth/stores.js';
import type { CredentialKind } from '../policy/rule.js';
import { type Database, only } from '../postgres/database.js';

export interface NewUser {
  readonly extension: string;
  readonly firstName?: string;
  readonly lastName?: string;
  readonly alias?: string;
  readonly email?: string;
  readonly template?: string;
  readonly alternates?: readonly string[];
}

export class NoSuchUser extends Error {
  constructor() {
    // What was asked for is not repeated: it could be a PIN in the wrong place.
    super('no user has that extension');
  }
}

/** Resolves to the new user's one-time PIN. */
export function addUser(database: Database, origin: Origin, user: NewUser): Promise<string> {
  const { extension, firstName, lastName, alias, email, template, alternates = [] } = user;
  return database.transaction(origin, async (transaction) => {
    const values = [extension, firstName, lastName, alias, email, template];
    const { pin } = only(
      await transaction.query<{ pin: string }>('SELECT vmgate.add_user($1, $2, $3, $4, $5, $6) AS pin', values),
    );
    for (const number of alternates)
      await transaction.query('SELECT vmgate.add_alternate_extension($1, $2)', [extension, number]);
    return pin;
  });
}

/** The user whose primary extension this is. */
export async function findAccount(accounts: AccountStore, extension: string, kind: CredentialKind): Promise<Account> {
  const { account } = await accounts.lookUp({ by: 'number', value: extension }, kind);
  if (account?.extension !== extension) throw new NoSuchUser();
  return account;
}
