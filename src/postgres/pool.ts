import pg from 'pg';
import type { Logger } from 'pino';

export const POOL_SIZE = 10;
const CONNECT_MS = 10_000;
/** A connection that has been idle for longer is tried before it is used, as a firewall may have forgotten it. */
const TRUSTED_IDLE_MS = 1000;
const PING_MS = 500;
/** Sooner than firewalls forget. The kernel would wait two hours. */
const KEEP_ALIVE_MS = 30_000;

export interface Connection {
  readonly client: pg.PoolClient;
  /** False behind a pooler such as PgBouncer, where nothing that is set or prepared outlasts a transaction. */
  readonly hasSession: boolean;
  /** Closing a failed connection rolls back, without waiting on a server that may be frozen. */
  release(failed: boolean): void;
}

/** On a busy machine it is this process that is late, so an answer that is waiting to be read still counts. */
function ping(client: pg.PoolClient): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const late = setTimeout(() => setImmediate(() => reject(new Error(`no answer within ${PING_MS} ms`))), PING_MS);
    client
      .query('')
      .then(resolve, reject)
      .finally(() => clearTimeout(late));
  });
}

/** Hands out connections that are known to answer. */
export class Pool {
  private readonly pool: pg.Pool;
  private readonly idle = new WeakMap<pg.PoolClient, { readonly hasSession: boolean; readonly since: number }>();
  /** When an idle connection was last found dead. Those that were idle then are not worth trying. */
  private lostAt = 0;

  constructor(
    url: string,
    private readonly deadlineMs?: number,
    private readonly log?: Logger,
  ) {
    this.pool = new pg.Pool({
      connectionString: url,
      max: POOL_SIZE,
      application_name: 'vmgate',
      connectionTimeoutMillis: Math.min(deadlineMs ?? CONNECT_MS, CONNECT_MS),
      query_timeout: deadlineMs,
      idleTimeoutMillis: 0,
      keepAlive: true,
      keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
      allowExitOnIdle: true,
    });
    // A lost connection fails the statement that is using it, if any. Unheard, its error would end the process.
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  async connect(): Promise<Connection> {
    for (;;) {
      const client = await this.pool.connect();
      const known = this.idle.get(client);
      if (known && !(await this.answers(client, known.since))) {
        client.release(true);
        continue;
      }
      const hasSession = known?.hasSession ?? (await this.setUp(client));
      const release = (failed: boolean): void => {
        this.idle.set(client, { hasSession, since: performance.now() });
        client.release(failed);
      };
      return { client, hasSession, release };
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  private async answers(client: pg.PoolClient, idleSince: number): Promise<boolean> {
    if (idleSince < this.lostAt) return false;
    if (performance.now() - idleSince < TRUSTED_IDLE_MS) return true;
    try {
      await ping(client);
      return true;
    } catch (error) {
      this.lostAt = performance.now();
      this.log?.warn({ cause: (error as Error).message }, 'an idle connection to PostgreSQL is dead; making a new one');
      return false;
    }
  }

  /** A pooler makes up the process id that it announces, so it is not that of the server that answers. */
  private async setUp(client: pg.PoolClient): Promise<boolean> {
    // Without lock_timeout, a statement that we have given up on would go on waiting for its lock in the server.
    const { rowCount } = await client
      .query(`SELECT set_config('lock_timeout', $2, false) WHERE pg_backend_pid() = $1`, [
        (client as pg.PoolClient & { processID: number }).processID | 0,
        this.deadlineMs ?? 0,
      ])
      .catch((error: unknown) => {
        client.release(true);
        throw error;
      });
    return rowCount === 1;
  }
}
