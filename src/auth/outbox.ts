const RETRY_MS = 500;

export interface Backlog {
  readonly writes: number;
  /** How long the oldest has waited. */
  readonly seconds: number;
}

/**
 * Writes that a store must get even if it is down just now. They run in order, each until it succeeds,
 * so each must be safe to repeat, and must fail only when all would: never for one user's sake.
 * The queue is in memory and bounded.
 */
export class Outbox {
  private readonly writes: { write: () => Promise<unknown>; since: number }[] = [];
  private flushing: Promise<void> | null = null;
  private retry: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly capacity: number) {}

  get backlog(): Backlog {
    const [oldest] = this.writes;
    return { writes: this.writes.length, seconds: oldest ? (performance.now() - oldest.since) / 1000 : 0 };
  }

  /** False if the outbox is full and the write was dropped. */
  add(write: () => Promise<unknown>): boolean {
    if (this.writes.length >= this.capacity) return false;
    this.writes.push({ write, since: performance.now() });
    if (!this.retry) void this.flush();
    return true;
  }

  /** Tries now, and resolves when all is written or a write has failed. */
  flush(): Promise<void> {
    clearTimeout(this.retry);
    this.retry = undefined;
    if (this.writes.length > 0) this.flushing ??= this.drain();
    return this.flushing ?? Promise.resolve();
  }

  /** Makes a last try. What is left after it shows in `backlog`. */
  async close(): Promise<void> {
    this.closed = true;
    await this.flush();
  }

  private async drain(): Promise<void> {
    try {
      for (let next = this.writes[0]; next; next = this.writes[0]) {
        await next.write();
        this.writes.shift();
      }
    } catch {
      if (!this.closed) this.retry = setTimeout(() => void this.flush(), RETRY_MS);
    } finally {
      this.flushing = null;
    }
  }
}
