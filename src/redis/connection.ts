import { readFileSync } from 'node:fs';
import { Redis, type RedisOptions } from 'ioredis';
import type { Logger } from 'pino';
import { StoreUnavailable } from '../auth/stores.js';

const SCRIPTS = ['attempts', 'source', 'session'] as const;
type Script = (typeof SCRIPTS)[number];
type Scripted = Redis & Record<Script, (key: string, ...args: (string | number)[]) => Promise<unknown>>;

const DEADLINE_MS = 2000;
const RECONNECT_MS = 250;

export interface RedisServer {
  /** With sentinels, its host is the name under which they know the master. */
  readonly url: string;
  readonly sentinels?: readonly { host: string; port: number }[];
  readonly sentinelPassword?: string;
}

function sentinelOptions({ url, sentinels, sentinelPassword }: RedisServer): Omit<RedisOptions, 'replyMapping'> {
  if (!sentinels) return {};
  const { hostname, protocol } = new URL(url);
  return {
    name: hostname,
    sentinels: [...sentinels],
    sentinelPassword,
    sentinelCommandTimeout: DEADLINE_MS,
    sentinelRetryStrategy: () => RECONNECT_MS,
    failoverDetector: true,
    ...(protocol === 'rediss:' && { enableTLSForSentinelMode: true, sentinelTLS: {} }),
  };
}

/** One connection that answers in time or throws `StoreUnavailable`, and reconnects for ever. */
export class RedisConnection {
  private readonly client: Scripted;
  private fault = 'not connected yet';

  constructor(server: RedisServer, log: Logger) {
    this.client = new Redis(server.url, {
      ...sentinelOptions(server),
      // By default ioredis holds commands while offline and sends them again later: a caller would wait in silence.
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: DEADLINE_MS,
      connectTimeout: DEADLINE_MS,
      // A connection that has gone quiet is dropped, as is one to a master that has become a replica.
      socketTimeout: 2 * DEADLINE_MS,
      reconnectOnError: ({ message }) => message.startsWith('READONLY'),
      retryStrategy: () => RECONNECT_MS,
    }) as Scripted;
    for (const name of SCRIPTS) {
      const lua = readFileSync(new URL(`lua/${name}.lua`, import.meta.url), 'utf8');
      this.client.defineCommand(name, { numberOfKeys: 1, lua });
    }
    this.client.on('error', (error: Error) => {
      if (error.message !== this.fault) log.warn({ cause: error.message }, 'cannot reach Redis; retrying');
      this.fault = error.message;
    });
    this.client.on('ready', () => {
      this.fault = 'the connection was lost';
      log.info('connected to Redis');
    });
  }

  /** Resolves once the first try at connecting has succeeded or failed. */
  async settled(): Promise<void> {
    if (this.client.status === 'ready') return;
    await new Promise((resolve) => this.client.once('ready', resolve).once('error', resolve));
  }

  onReady(listener: () => void): void {
    this.client.on('ready', listener);
  }

  /** Each script touches one key, and so one hash slot. */
  script<T>(name: Script, key: string, ...args: (string | number)[]): Promise<T> {
    return this.command(() => this.client[name](key, ...args) as Promise<T>);
  }

  async command<T>(send: (client: Redis) => Promise<T>): Promise<T> {
    if (this.client.status !== 'ready') throw new StoreUnavailable('redis', this.fault);
    try {
      return await send(this.client);
    } catch (error) {
      // Only the message: ioredis attaches the command's arguments to its errors.
      throw new StoreUnavailable('redis', (error as Error).message);
    }
  }

  close(): void {
    this.client.disconnect();
  }
}
