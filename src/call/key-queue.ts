/** More than anyone types ahead. Further keys are dropped. */
const CAPACITY = 256;
/** So few digits, with no more for this long, are a mailbox's menu keys and not the start of an entry. */
const MENU_KEYS = { pattern: /^\d{1,2}$/, followedWithinMs: 1500 };

/** Without a reason of ours, each abort would make an error and its stack trace. */
const INTERRUPTED = 'interrupted';

type Interruptible = (interruption: AbortSignal) => Promise<void>;

/** The keys of one call, in order, whenever they were pressed: typing ahead works across prompts. */
export class KeyQueue {
  private keys: string[] = [];
  private wake: (() => void) | null = null;
  private pressedAt = 0;

  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener('abort', () => this.wake?.(), { once: true });
  }

  get isEmpty(): boolean {
    return this.keys.length === 0;
  }

  private get mayBeMenuKeys(): boolean {
    return MENU_KEYS.pattern.test(this.keys.join(''));
  }

  push(key: string): void {
    // A to D mean nothing here, and speech sometimes trips a detector into sending them.
    if (!/^[\d*#]$/.test(key) || this.keys.length >= CAPACITY) return;
    this.keys.push(key);
    this.pressedAt = performance.now();
    this.wake?.();
  }

  /** Runs `work` with a signal that aborts as soon as a key is waiting. The key stays in the queue. */
  untilKey(work: Interruptible): Promise<void> {
    return this.until(() => !this.isEmpty, work);
  }

  /** As `untilKey`, except for menu keys: they do not interrupt, and are dropped. */
  async untilEntry(work: Interruptible): Promise<void> {
    await this.until(() => !this.isEmpty && !this.mayBeMenuKeys, work);
    while (this.mayBeMenuKeys) {
      const { length } = this.keys;
      await this.nextPress(Math.max(0, this.pressedAt + MENU_KEYS.followedWithinMs - performance.now()));
      if (this.keys.length === length) this.keys = [];
    }
  }

  /** The next key, or null if none comes in time. */
  async take(timeoutMs: number): Promise<string | null> {
    if (this.isEmpty) await this.nextPress(timeoutMs);
    this.signal.throwIfAborted();
    return this.keys.shift() ?? null;
  }

  /** Drops `key` if it is all that is waiting, and says whether it did. */
  dropAlone(key: string): boolean {
    if (this.keys.join('') !== key) return false;
    this.keys = [];
    return true;
  }

  /** Drops the keys up to and including the first `key`; all of them if it is not there. */
  dropThrough(key: string): void {
    this.keys = this.keys.slice(this.keys.indexOf(key) + 1 || this.keys.length);
  }

  private async until(isDue: () => boolean, work: Interruptible): Promise<void> {
    const interruption = new AbortController();
    this.wake = () => {
      if (this.signal.aborted || isDue()) interruption.abort(INTERRUPTED);
    };
    this.wake();
    try {
      await work(interruption.signal);
    } finally {
      this.wake = null;
    }
  }

  private async nextPress(timeoutMs: number): Promise<void> {
    if (this.signal.aborted) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      timer = setTimeout(resolve, timeoutMs);
    });
    clearTimeout(timer);
    this.wake = null;
  }
}
