import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { AuthContext } from '../auth/context.js';
import type { Backlog } from '../auth/outbox.js';
import { Revocations } from '../auth/sessions/revocations.js';
import { type Directory, StoreUnavailable } from '../auth/stores.js';
import type { Centre } from '../branch/centre.js';
import { Database } from '../postgres/database.js';
import { pendingMigrations } from '../postgres/migrate.js';
import { checkPepper, hasPepper, installationProof } from '../postgres/peppers.js';
import { POOL_SIZE } from '../postgres/pool.js';
import { RedisAttemptStore } from '../redis/attempt-store.js';
import { RedisConnection } from '../redis/connection.js';
import { RedisSessionStore } from '../redis/session-store.js';
import { centreUrlOf, type Settings } from '../settings/settings.js';
import { credentialContext, redisServer } from '../wiring/connections.js';
import { directoryOf } from '../wiring/directory.js';
import { Metrics } from './metrics.js';

/** With the time to start a prompt, this keeps a caller's wait in an outage under three seconds. */
const DATABASE_DEADLINE_MS = 2000;
const PAGE_DEADLINE_MS = 15_000;
const BULK_DEADLINE_MS = 600_000;
const RETRY_MS = 500;
/** The connections that plan a sign-in's statements beforehand. */
const WARM_CONNECTIONS = 4;
const NOBODY = '00000000-0000-0000-0000-000000000000';

/** What every way in shares: the stores, and sign-in over them. */
export class Core {
  readonly metrics = new Metrics();
  /** For sign-ins. Each of the three is a pool of its own, with its own deadline for a statement. */
  readonly database: Database;
  /** For what a page reads and writes. */
  readonly pageDatabase: Database;
  /** For imports, cycles and scheduled tasks. */
  readonly bulkDatabase: Database;
  readonly redis: RedisConnection;
  readonly sessions: RedisSessionStore;
  readonly directory: Directory | null;
  private readonly revocations: Revocations;
  private readonly attempts: RedisAttemptStore;
  private readonly credentials: ReturnType<typeof credentialContext>;
  private lastCause = '';

  constructor(
    readonly settings: Settings,
    readonly log: Logger,
  ) {
    this.directory = directoryOf(settings, log);
    this.database = new Database(settings.DATABASE_URL, DATABASE_DEADLINE_MS, log, 'step aside');
    this.pageDatabase = new Database(settings.DATABASE_URL, PAGE_DEADLINE_MS, log, 'step aside');
    this.bulkDatabase = new Database(settings.DATABASE_URL, BULK_DEADLINE_MS, log);
    this.credentials = credentialContext(this.database, settings, log);
    this.revocations = new Revocations(this.credentials.accounts);
    this.redis = new RedisConnection(redisServer(settings), log);
    this.attempts = new RedisAttemptStore(this.redis);
    this.sessions = new RedisSessionStore(this.redis);
    this.metrics.gauge('sessions', 'Sessions that this node holds.', () => this.sessions.size);
  }

  /** Outages are logged to `log`, which says whose request met them. */
  auth(log: Logger): AuthContext {
    return {
      ...this.credentials,
      attempts: this.attempts,
      sessions: this.sessions,
      directory: this.directory,
      revocations: this.revocations,
      observer: this.metrics.observer(log),
    };
  }

  /** What waits in this node's memory for each store. */
  get undelivered(): Record<'postgres' | 'redis', Backlog> {
    return { postgres: this.credentials.audit.backlog, redis: this.attempts.backlog };
  }

  get centre(): Centre {
    return { auth: this.credentials, database: this.bulkDatabase, url: centreUrlOf(this.settings) };
  }

  /** Waits for PostgreSQL for as long as it takes, then throws if its schema or pepper is not this server's. */
  async checkDatabase(signal?: AbortSignal): Promise<void> {
    for (let lastCause = ''; ; await delay(RETRY_MS, null, { signal })) {
      try {
        if ((await pendingMigrations(this.database)).length > 0)
          throw new Error('the database is not up to date; run "vmgate migrate"');
        return await checkPepper(this.database, this.credentials.keyring);
      } catch (error) {
        if (!(error instanceof StoreUnavailable)) throw error;
        if (error.message !== lastCause) this.log.warn({ cause: error.message }, 'waiting for PostgreSQL');
        lastCause = error.message;
      }
    }
  }

  /** Makes the connections, and has PostgreSQL plan the statements, that the first callers would otherwise wait for. */
  async warmUp(): Promise<void> {
    const { accounts } = this.credentials;
    const lookUps = async (): Promise<void> => {
      await accounts.settings();
      await accounts.lookUp({ by: 'number', value: '' }, 'pin');
      await accounts.lookUp({ by: 'id', value: NOBODY }, 'pin');
    };
    // On a busy machine, a connection that is made during a burst of calls can take longer than its caller may wait.
    const connections = Array.from({ length: POOL_SIZE }, (_, index) =>
      index < WARM_CONNECTIONS ? lookUps() : this.database.query('SELECT'),
    );
    await Promise.allSettled(connections);
  }

  async failing(): Promise<string[]> {
    const probes = await Promise.allSettled([this.database.query('SELECT'), this.attempts.ping()]);
    const cause = probes
      .flatMap((probe) => (probe.status === 'rejected' ? [(probe.reason as Error).message] : []))
      .join('; ');
    if (cause && cause !== this.lastCause) this.log.warn({ cause }, 'not ready');
    this.lastCause = cause;
    return ['postgres', 'redis'].filter((_, index) => probes[index]?.status === 'rejected');
  }

  /** A restore can replace every hash under a server that is running. */
  async lacksPepper(): Promise<boolean> {
    return !(await hasPepper(this.database, this.credentials.keyring).catch(() => true));
  }

  /** Shows a command that this server works, and has the same database and pepper. Otherwise it says what is down. */
  async identify(challenge: string): Promise<string> {
    const [failing] = await this.failing();
    if (failing) return `${failing} is down`;
    return installationProof(this.database, this.credentials.keyring, challenge).catch(() => 'postgres is down');
  }

  async close(): Promise<void> {
    this.sessions.close();
    this.revocations.close();
    await Promise.all([this.attempts.close(), this.credentials.audit.close()]);
    this.redis.close();
    await Promise.all([this.database.close(), this.pageDatabase.close(), this.bulkDatabase.close()]);
  }
}
