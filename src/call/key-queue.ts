/** More than anyone types ahead. Further keys are dropped. */
const CAPACITY = 256;

/** The keys of one call, in order, whenever they were pressed: typing ahead works across prompts. */
export class KeyQueue {
  private keys: string[] = [];
  private wake: (() => void) | null = null;

  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener('abort', () => this.wake?.(), { once: true });
  }

  get isEmpty(): boolean {
    return this.keys.length === 0;
  }

  push(key: string): void {
    // A to D mean nothing here, and speech sometimes trips a detector into sending them.
    if (!/^[\d*#]$/.test(key) || this.keys.length >= CAPACITY) return;
    this.keys.push(key);
    this.wake?.();
  }

  /** Runs `work` with a signal that aborts as soon as a key is waiting. The key stays in the queue. */
  async untilKey(work: (interruption: AbortSignal) => Promise<void>): Promise<void> {
    const interruption = new AbortController();
    this.wake = () => interruption.abort();
    if (this.keys.length > 0) interruption.abort();
    try {
      await work(interruption.signal);
    } finally {
      this.wake = null;
    }
  }

  /** The next key, or null if none comes in time. */
  async take(timeoutMs: number): Promise<string | null> {
    if (this.keys.length === 0 && !this.signal.aborted) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        timer = setTimeout(resolve, timeoutMs);
      });
      clearTimeout(timer);
      this.wake = null;
    }
    this.signal.throwIfAborted();
    return this.keys.shift() ?? null;
  }

  /** Drops the keys up to and including the first `key`; all of them if it is not there. */
  dropThrough(key: string): void {
    this.keys = this.keys.slice(this.keys.indexOf(key) + 1 || this.keys.length);
  }
}
