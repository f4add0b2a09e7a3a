import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import type { Logger } from 'pino';
import { StoreUnavailable } from '../auth/stores.js';

const SCRIPTS = ['attempts', 'source', 'session'] as const;
type Script = (typeof SCRIPTS)[number];
type Scripted = Redis & Record<Script, (key: string, ...args: (string | number)[]) => Promise<unknown>>;

const DEADLINE_MS = 2000;
const RECONNECT_MS = 250;

/** One connection that answers in time or throws `StoreUnavailable`, and reconnects for ever. */
export class RedisConnection {
  private readonly client: Scripted;
  private fault = 'not connected yet';

  constructor(url: string, log: Logger) {
    this.client = new Redis(url, {
      // By default ioredis holds commands while offline and sends them again later: a caller would wait in silence.
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: DEADLINE_MS,
      connectTimeout: DEADLINE_MS,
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
