import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { scheduleTask, TASKS } from '../admin/tasks.js';
import { Asterisk } from '../ari/asterisk.js';
import type { AuthContext } from '../auth/context.js';
import { answer } from '../conversation/answer.js';
import { Database } from '../postgres/database.js';
import { pendingMigrations } from '../postgres/migrate.js';
import { checkPepper, sealHashes } from '../postgres/sealer.js';
import { RedisAttemptStore } from '../redis/attempt-store.js';
import { RedisConnection } from '../redis/connection.js';
import { RedisSessionStore } from '../redis/session-store.js';
import type { Environment } from './environment.js';
import { readSettings } from './settings.js';
import { ARI, ariServers, credentialContext, PEPPERS } from './stores.js';

const DATABASE_DEADLINE_MS = 2000;
const SEAL_EVERY_MS = 2000;

export interface Server {
  /** Why calls cannot be taken; empty when they can. */
  faults(): Promise<string[]>;
  /** Calls in progress and sessions held. */
  load(): { calls: number; sessions: number };
  stop(): Promise<void>;
}

/** Wires the stores to the ways in. */
export async function startServer(environment: Environment, log: Logger): Promise<Server> {
  const names = [
    'DATABASE_URL',
    'REDIS_URL',
    'INACTIVE_USERS_SCHEDULE',
    'TRIM_AUDIT_SCHEDULE',
    ...ARI,
    ...PEPPERS,
  ] as const;
  const settings = readSettings(environment, names);
  const database = new Database(settings.DATABASE_URL, DATABASE_DEADLINE_MS);
  const credentials = credentialContext(database, settings, log);
  if ((await pendingMigrations(database)).length > 0)
    throw new Error('the database is not up to date; run "vmgate migrate"');
  await checkPepper(database, credentials.keyring);

  const redis = new RedisConnection(settings.REDIS_URL, log);
  const attempts = new RedisAttemptStore(redis);
  const sessions = new RedisSessionStore(redis);
  await redis.settled();
  const auth = (callLog: Logger): AuthContext => ({
    ...credentials,
    attempts,
    sessions,
    onOutage: (error) => callLog.error({ store: error.store, cause: error.message }, 'a store is unavailable'),
  });

  const stopping = new AbortController();
  const { signal } = stopping;
  const sealing = (async () => {
    while (!signal.aborted) {
      await sealHashes(database, credentials.keyring, credentials.hasher, signal).catch(() => {});
      await delay(SEAL_EVERY_MS, null, { signal }).catch(() => {});
    }
  })();

  const unhurried = new Database(settings.DATABASE_URL);
  const unschedule = [
    scheduleTask(unhurried, 'inactive-users', settings.INACTIVE_USERS_SCHEDULE, TASKS['inactive-users'], log),
    scheduleTask(unhurried, 'trim-audit', settings.TRIM_AUDIT_SCHEDULE, TASKS['trim-audit'], log),
  ];

  const asterisks = ariServers(settings).map(
    (server) =>
      new Asterisk(server, {
        app: settings.ARI_APP,
        replaced: settings.PROMPT_SOUNDS,
        log: log.child({ asterisk: server.url.host }),
        accepts: () => !signal.aborted,
        converse: (call, callLog) => answer(call, auth(callLog), callLog),
      }),
  );

  return {
    faults: async () => asterisks.flatMap(({ fault }) => fault ?? []),
    load: () => ({ calls: asterisks.reduce((sum, { calls }) => sum + calls, 0), sessions: sessions.size }),
    async stop() {
      stopping.abort();
      for (const stop of unschedule) stop();
      await Promise.all([sealing, ...asterisks.map((asterisk) => asterisk.close())]);
      sessions.close();
      await Promise.all([attempts.close(), credentials.audit.close()]);
      redis.close();
      await Promise.all([database.close(), unhurried.close()]);
    },
  };
}
