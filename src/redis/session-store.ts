import { SESSION_KINDS } from '../auth/account.js';
import type { Claim, Lease, Session, SessionStore } from '../auth/sessions/session.js';
import type { RedisConnection } from './connection.js';

const LEASE_MS = 20_000;
const RENEWALS_PER_LEASE = 4;
/** The ids of sessions that an administrator has ended, for their nodes to find. */
const ENDED = 'vmgate:ended-sessions';
const KEEP_ENDED_MS = 120_000;

const keyOf = ({ userId, kind }: Pick<Session, 'userId' | 'kind'>): string => `vmgate:sessions:${userId}:${kind}`;

export class RedisSessionStore implements SessionStore {
  /** The sessions that this node renews, by id. */
  private readonly held = new Map<string, { session: Session; ending: AbortController }>();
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

  async acquire(session: Session, { limit, generation, idleMs }: Claim): Promise<Lease | null> {
    const ending = new AbortController();
    const lease = this.leaseOn(session, ending.signal);
    try {
      if (!(await this.run('take', session, idleMs ?? this.leaseMs, limit, generation))) return null;
    } catch (error) {
      // The script may yet run, when a frozen Redis wakes. This follows it on the same connection.
      void lease.release();
      throw error;
    }
    if (idleMs === undefined) this.held.set(session.id, { session, ending });
    return lease;
  }

  async resume(session: Session, idleMs: number): Promise<Lease | null> {
    return (await this.run('resume', session, idleMs)) ? this.leaseOn(session, new AbortController().signal) : null;
  }

  list(userId: string | null, most: number): Promise<Session[]> {
    return this.redis.command(async (client) => {
      const [seconds] = await client.time();
      const pages = userId
        ? [SESSION_KINDS.map((kind) => keyOf({ userId, kind }))]
        : client.scanStream({ match: 'vmgate:sessions:*', count: 1000 });
      const found = new Set<string>();
      for await (const keys of pages) {
        for (const key of keys as string[]) {
          if (found.size >= most) break;
          for (const member of await client.zrangebyscore(
            key,
            Number(seconds) * 1000,
            '+inf',
            'LIMIT',
            0,
            most - found.size,
          ))
            found.add(member);
        }
      }
      return [...found].map((member) => JSON.parse(member) as Session);
    });
  }

  async end(userId: string, sessionId: string): Promise<boolean> {
    const session = (await this.list(userId, 10_000)).find(({ id }) => id === sessionId);
    if (!session) return false;
    await this.redis.command(async (client) => {
      await client.multi().sadd(ENDED, sessionId).pexpire(ENDED, KEEP_ENDED_MS).exec();
      await client.zrem(keyOf(session), JSON.stringify(session));
    });
    return true;
  }

  close(): void {
    clearInterval(this.renewal);
  }

  private leaseOn(session: Session, ended: AbortSignal): Lease {
    const release = async (): Promise<void> => {
      this.held.delete(session.id);
      await this.redis.command((client) => client.zrem(keyOf(session), JSON.stringify(session))).catch(() => {});
    };
    return { session, ended, release };
  }

  private async run(action: 'take' | 'resume', session: Session, ...rest: (string | number)[]): Promise<boolean> {
    return (await this.redis.script<number>('session', keyOf(session), action, JSON.stringify(session), ...rest)) === 1;
  }

  private renewAll(): void {
    if (this.held.size === 0) return;
    const renew = (ended: string[]): void => {
      for (const id of ended) this.held.get(id)?.ending.abort();
      // Renewal ignores the limit, so live sessions regain their slots after Redis has lost its data.
      for (const { session } of this.held.values()) this.run('take', session, this.leaseMs, 0).catch(() => {});
    };
    this.redis.command((client) => client.smembers(ENDED)).then(renew, () => {});
  }
}
