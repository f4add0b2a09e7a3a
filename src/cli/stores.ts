import type { Origin } from '../auth/account.js';
import type { CredentialContext } from '../auth/context.js';
import type { Hasher } from '../auth/secrets/hasher.js';
import { Database, type Transaction } from '../postgres/database.js';
import { checkPepper } from '../postgres/peppers.js';
import { type Environment, environment } from '../settings/environment.js';
import { readSettings } from '../settings/settings.js';
import { credentialContext, PEPPERS } from '../wiring/connections.js';
import { createLogger } from './logger.js';

export const COMMAND_LINE: Origin = { interface: 'cli', source: null };

/** For a command that needs only the database. */
export async function withDatabase<T>(
  work: (database: Database) => Promise<T>,
  url: string = readSettings(environment(), ['DATABASE_URL']).DATABASE_URL,
): Promise<T> {
  const database = new Database(url);
  try {
    return await work(database);
  } finally {
    await database.close();
  }
}

/** For a command that is one transaction. */
export const inTransaction = <T>(work: (transaction: Transaction) => Promise<T>): Promise<T> =>
  withDatabase((database) => database.transaction(COMMAND_LINE, work));

/** For a command that hashes, and so needs the right pepper too. */
export function withCredentials<T>(
  work: (auth: CredentialContext, database: Database) => Promise<T>,
  variables: Environment = environment(),
): Promise<T> {
  const settings = readSettings(variables, ['DATABASE_URL', ...PEPPERS]);
  return withDatabase(async (database) => {
    const auth = credentialContext(database, settings, createLogger('warn', 2));
    try {
      await checkPepper(database, auth.keyring);
      return await work(auth, database);
    } finally {
      await auth.audit.close();
    }
  }, settings.DATABASE_URL);
}

/** For a command that is one transaction, and hashes. */
export const inHashingTransaction = <T>(
  work: (transaction: Transaction, auth: CredentialContext) => Promise<T>,
): Promise<T> =>
  withCredentials((auth, database) => database.transaction(COMMAND_LINE, (transaction) => work(transaction, auth)));

/** For one that uses the pepper if one is set, and can do without. */
export const withHasherIfAny = <T>(
  work: (transaction: Transaction, hasher: Hasher | null) => Promise<T>,
): Promise<T> =>
  environment().CREDENTIAL_PEPPER
    ? inHashingTransaction((transaction, auth) => work(transaction, auth.hasher))
    : inTransaction((transaction) => work(transaction, null));
