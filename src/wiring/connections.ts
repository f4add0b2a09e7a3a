import type { Logger } from 'pino';
import type { AriServer } from '../ari/transport.js';
import type { CredentialContext } from '../auth/context.js';
import { Hasher } from '../auth/secrets/hasher.js';
import { Keyring } from '../auth/secrets/keyring.js';
import { PostgresAccountStore } from '../postgres/account-store.js';
import { PostgresAuditTrail } from '../postgres/audit-trail.js';
import type { Database } from '../postgres/database.js';
import { PostgresFactorStore } from '../postgres/factor-store.js';
import type { RedisServer } from '../redis/connection.js';
import type { Settings } from '../settings/settings.js';

export const PEPPERS = ['CREDENTIAL_PEPPER', 'CREDENTIAL_PEPPER_PREVIOUS'] as const;

export const keyringOf = (settings: Pick<Settings, (typeof PEPPERS)[number]>): Keyring =>
  new Keyring(settings.CREDENTIAL_PEPPER, settings.CREDENTIAL_PEPPER_PREVIOUS);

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
  const keyring = keyringOf(settings);
  const accounts = new PostgresAccountStore(database);
  return {
    accounts,
    factors: new PostgresFactorStore(database),
    audit: new PostgresAuditTrail(database, log),
    keyring,
    hasher: new Hasher(keyring),
    now: Date.now,
  };
}
