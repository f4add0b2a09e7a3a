import type { Logger } from 'pino';
import type { AriServer } from '../ari/transport.js';
import type { Origin } from '../auth/account.js';
import type { CredentialContext } from '../auth/context.js';
import { Hasher } from '../auth/hasher.js';
import { Keyring } from '../auth/keyring.js';
import { PostgresAccountStore } from '../postgres/account-store.js';
import { PostgresAuditTrail } from '../postgres/audit-trail.js';
import { Database } from '../postgres/database.js';
import { checkPepper } from '../postgres/peppers.js';
import type { RedisServer } from '../redis/connection.js';
import { type Environment, environment } from './environment.js';
import { createLogger } from './logger.js';
import { readSettings, type Settings } from './settings.js';

export const COMMAND_LINE: Origin = { interface: 'cli', source: null };
export const PEPPERS = ['CREDENTIAL_PEPPER', 'CREDENTIAL_PEPPER_PREVIOUS'] as const;

export const ARI = ['ARI_URL', 'ARI_USERNAME', 'ARI_PASSWORD', 'ARI_APP', 'PROMPT_SOUNDS'] as const;

export const ariServers = (settings: Pick<Settings, (typeof ARI)[number]>): AriServer[] =>
  settings.ARI_URL.map((url) => ({ url, username: settings.ARI_USERNAME, password: settings.ARI_PASSWORD }));

export const REDIS = ['REDIS_URL', 'REDIS_SENTINELS', 'REDIS_SENTINEL_PASSWORD'] as const;

export const redisServer = (settings: Pick<Settings, (typeof REDIS)[number]>): RedisServer => ({
  url: settings.REDIS_URL,
  sentinels: settings.REDIS_SENTINELS,
  sentinelPassword: settings.REDIS_SENTINEL_PASSWORD,
});

export function credentialContext(
  database: Database,
  settings: Pick<Settings, (typeof PEPPERS)[number]>,
  log: Logger,
): CredentialContext & { readonly audit: PostgresAuditTrail } {
  const keyring = new Keyring(settings.CREDENTIAL_PEPPER, settings.CREDENTIAL_PEPPER_PREVIOUS);
  const accounts = new PostgresAccountStore(database);
  return {
    accounts,
    audit: new PostgresAuditTrail(database, log),
    keyring,
    hasher: new Hasher(keyring),
    now: Date.now,
  };
}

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

/** For a command that uses the pepper if one is set, and can do without. */
export const withHasherIfAny = <T>(work: (database: Database, hasher: Hasher | null) => Promise<T>): Promise<T> =>
  environment().CREDENTIAL_PEPPER
    ? withCredentials((auth, database) => work(database, auth.hasher))
    : withDatabase((database) => work(database, null));
