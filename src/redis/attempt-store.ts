import type { Account, SourceLimit } from '../auth/account.js';
import { type Backlog, Outbox } from '../auth/outbox.js';
import type {
  Attempt,
  AttemptStore,
  BlockedSource,
  Failures,
  Lock,
  Reservation,
  SourceAttempt,
  Verdict,
} from '../auth/stores.js';
import { DAY_MS, FOREVER } from '../policy/rule.js';
import type { RedisConnection } from './connection.js';

/** How long a node has to compare a guess before it is taken for dead. */
const RESERVATION_MS = 10_000;
const KEEP_UNKNOWN_MS = 30 * DAY_MS;
const MAX_UNDELIVERED = 10_000;

const SOURCE = 'vmgate:source:';

type Action = 'reserve' | Verdict;
type Reply = [result: 'reserved' | 'wait' | 'locked' | 'open', until: number, epoch: number];

export class RedisAttemptStore implements AttemptStore {
  private readonly undelivered = new Outbox(MAX_UNDELIVERED);

  constructor(
    private readonly redis: RedisConnection,
    private readonly reservationMs: number = RESERVATION_MS,
  ) {
    redis.onReady(() => void this.undelivered.flush());
  }

  get backlog(): Backlog {
    return this.undelivered.backlog;
  }

  /** A write, as a Redis that is full or read-only still answers PING. */
  async ping(): Promise<void> {
    await this.redis.command((client) => client.set('vmgate:ping', '', 'PX', 1));
  }

  async reserve(attempt: Attempt): Promise<Reservation> {
    const [result, until, epoch] = await this.runAttempts(attempt, 'reserve');
    if (result === 'locked') return { is: 'locked', lock: { until, epoch } };
    return { is: result === 'reserved' ? 'reserved' : 'wait' };
  }

  async settle(attempt: Attempt, verdict: Verdict): Promise<Lock | null> {
    const [result, until, epoch] = await this.deliver(() => this.runAttempts(attempt, verdict));
    return result === 'locked' ? { until, epoch } : null;
  }

  reserveSource(attempt: SourceAttempt, source: string, limit: SourceLimit): Promise<'reserved' | 'wait' | 'blocked'> {
    return this.runSource(attempt, source, limit, 'reserve');
  }

  async settleSource(attempt: SourceAttempt, source: string, limit: SourceLimit, verdict: Verdict): Promise<void> {
    await this.deliver(() => this.runSource(attempt, source, limit, verdict));
  }

  /** Changes nothing, so it allows for what `attempts.lua` would forget at the next attempt. */
  async failures(account: Account, now: number): Promise<Failures> {
    const { credential } = account;
    const [epoch = 0, count = 0, lastAt = 0, lockedUntil = 0] = await this.read(
      account,
      'epoch',
      'failures',
      'last_failure',
      'locked_until',
    );
    if (credential.lockEpoch > epoch || lastAt === 0) return { count: 0, lastAt: null };
    const countsUntil = lockedUntil || lastAt + credential.rule.resetAfterMs;
    return { count: now < countsUntil ? count : 0, lastAt };
  }

  async permanentLock(account: Account): Promise<Lock | null> {
    const [epoch = 0, until = 0] = await this.read(account, 'epoch', 'locked_until');
    return until >= FOREVER && epoch >= account.credential.lockEpoch ? { until, epoch } : null;
  }

  blockedSources(most: number): Promise<BlockedSource[]> {
    return this.redis.command(async (client) => {
      const found = new Map<string, number>();
      for await (const keys of client.scanStream({ match: `${SOURCE}*`, count: 1000 }) as AsyncIterable<string[]>) {
        const untils = await Promise.all(keys.map((key) => client.zscore(key, 'blocked')));
        for (const [index, key] of keys.entries())
          if (Number(untils[index]) > Date.now()) found.set(key.slice(SOURCE.length), Number(untils[index]));
        if (found.size >= most) break;
      }
      return [...found].slice(0, most).map(([source, until]) => ({ source, until }));
    });
  }

  async unblockSource(source: string): Promise<boolean> {
    return (await this.redis.command((client) => client.del(SOURCE + source))) > 0;
  }

  close(): Promise<void> {
    return this.undelivered.close();
  }

  private async read({ id, credential }: Account, ...fields: string[]): Promise<number[]> {
    const key = `vmgate:attempts:${id}:${credential.kind}`;
    return (await this.redis.command((client) => client.hmget(key, ...fields))).map(Number);
  }

  private async deliver<T>(send: () => Promise<T>): Promise<T> {
    try {
      return await send();
    } catch (error) {
      this.undelivered.add(send);
      throw error;
    }
  }

  private runAttempts({ id, target, exists, rule, recorded }: Attempt, action: Action): Promise<Reply> {
    const parameters = {
      ...rule,
      epoch: recorded.epoch,
      lockedUntil: recorded.until,
      reservationMs: this.reservationMs,
      keepMs: exists ? 0 : KEEP_UNKNOWN_MS,
      forever: FOREVER,
    };
    return this.redis.script('attempts', `vmgate:attempts:${target}`, action, id, JSON.stringify(parameters));
  }

  private runSource<T>({ id, target }: SourceAttempt, source: string, limit: SourceLimit, action: Action): Promise<T> {
    const parameters = { ...limit, target, reservationMs: this.reservationMs };
    return this.redis.script('source', SOURCE + source, action, id, JSON.stringify(parameters));
  }
}
