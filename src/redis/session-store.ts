import { randomUUID } from 'node:crypto';
import type { Lease, SessionStore } from '../auth/stores.js';
import type { RedisConnection } from './connection.js';

const LEASE_MS = 20_000;
const RENEWALS_PER_LEASE = 4;

export class RedisSessionStore implements SessionStore {
  /** The key of each lease that this node holds, by lease id. */
  private readonly held = new Map<string, string>();
  private readonly renewal: NodeJS.Timeout;

  constructor(
    private readonly redis: RedisConnection,
    private readonly leaseMs: number = LEASE_MS,
  ) {
    this.renewal = setInterval(() => this.renewAll(), leaseMs / RENEWALS_PER_LEASE);
    redis.onReady(() => this.renewAll());
  }

  get size(): number {
    return this.held.size;
  }

  async acquire(pool: string, limit: number): Promise<Lease | null> {
    const id = randomUUID();
    const key = `vmgate:sessions:${pool}`;
    const release = async (): Promise<void> => {
      this.held.delete(id);
      await this.redis.command((client) => client.zrem(key, id)).catch(() => {});
    };
    try {
      if ((await this.redis.script<number>('session', key, id, this.leaseMs, limit)) === 0) return null;
    } catch (error) {
      // The script may yet run, when a frozen Redis wakes. This follows it on the same connection.
      void release();
      throw error;
    }
    this.held.set(id, key);
    return { release };
  }

  close(): void {
    clearInterval(this.renewal);
  }

  /** Renewal ignores the limit, so live sessions regain their slots after Redis has lost its data. */
  private renewAll(): void {
    for (const [id, key] of this.held) this.redis.script('session', key, id, this.leaseMs, 0).catch(() => {});
  }
}
