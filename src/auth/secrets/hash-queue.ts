import { availableParallelism } from 'node:os';

const CORES = availableParallelism();
/** So many hashes are with libuv at once: twice the cores, so that none waits on this thread for its next. */
const SLOTS = 2 * CORES;

/**
 * Hashes that wait their turn. The process has one set of hashing threads, and its queues take turns at them. So a crowd
 * of scripts or mail clients in one cannot keep the callers in another waiting.
 */
export class HashQueue {
  private static freeSlots = SLOTS;
  /** Those with hashes that have yet to start, in the order of their turns. */
  private static readonly turns = new Set<HashQueue>();
  private readonly unstarted: (() => void)[] = [];
  /** Oldest first. */
  private readonly unfinished = new Set<{ readonly since: number }>();

  /** Another hash would have to wait. */
  get isBusy(): boolean {
    return this.unfinished.size >= SLOTS;
  }

  /** Another hash would wait a second or two. Much longer, and its reservation would lapse into a failure. */
  get isOverloaded(): boolean {
    return this.unfinished.size >= 100 * CORES;
  }

  /** How long the oldest hash has taken so far. */
  get delayMs(): number {
    const [oldest] = this.unfinished;
    return oldest ? performance.now() - oldest.since : 0;
  }

  async run<T>(hash: () => Promise<T>): Promise<T> {
    const job = { since: performance.now() };
    this.unfinished.add(job);
    if (HashQueue.freeSlots > 0) HashQueue.freeSlots--;
    else await this.turn();
    try {
      return await hash();
    } finally {
      this.unfinished.delete(job);
      HashQueue.passSlotOn();
    }
  }

  private turn(): Promise<void> {
    HashQueue.turns.add(this);
    return new Promise((start) => this.unstarted.push(start));
  }

  private static passSlotOn(): void {
    const [next] = HashQueue.turns;
    if (!next) return void HashQueue.freeSlots++;
    HashQueue.turns.delete(next);
    next.unstarted.shift()?.();
    if (next.unstarted.length > 0) HashQueue.turns.add(next);
  }
}
