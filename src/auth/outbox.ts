const RETRY_MS = 500;

/**
 * Writes that a store must get even if it is down just now. They run in order, each until it succeeds,
 * so each must be safe to repeat. The queue is in memory and bounded.
 */
export class Outbox {
  private readonly writes: (() => Promise<unknown>)[] = [];
  private flushing: Promise<void> | null = null;
  private retry: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.writes.length;
  }

  /** False if the outbox is full and the write was dropped. */
  add(write: () => Promise<unknown>): boolean {
    if (this.writes.length >= this.capacity) return false;
    this.writes.push(write);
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

  /** Makes a last try. What is left after it shows in `size`. */
  async close(): Promise<void> {
    this.closed = true;
    await this.flush();
  }

  private async drain(): Promise<void> {
    try {
      for (let write = this.writes[0]; write; write = this.writes[0]) {
        await write();
        this.writes.shift();
      }
    } catch {
      if (!this.closed) this.retry = setTimeout(() => void this.flush(), RETRY_MS);
    } finally {
      this.flushing = null;
    }
  }
}
