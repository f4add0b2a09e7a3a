import { readFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import type { RedisConnection } from './connection.js';

const LEASE_MS = 5000;

/** Containers on one machine have host names of their own, but one kernel. */
async function machineKey(): Promise<string> {
  const id = await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => hostname());
  return `vmgate:nodes:${id.trim()}`;
}

/** The nodes that take calls on this machine. Each holds a lease, as a session does. */
export class Neighbours {
  private readonly key: Promise<string> = machineKey();

  constructor(
    private readonly redis: RedisConnection,
    private readonly app: string,
  ) {}

  /** Resolves to how many there are, with this one. */
  async renew(): Promise<number> {
    const key = await this.key;
    await this.redis.script('session', key, 'take', this.app, LEASE_MS, 0);
    return Math.max(1, await this.redis.command((client) => client.zcard(key)));
  }
}
