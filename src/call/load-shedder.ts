/** How long a burst may keep a call waiting for its first prompt, at the full rate. */
const BURST_MS = 1150;
/** The wait that is allowed in an overload, which is taken to last this long after the queue was last full. */
const OVERLOAD_WAIT_MS = 100;
const OVERLOAD_LASTS_MS = 3000;
/** Calls that are already on their way when the queue fills are still taken, for this much longer. */
const GRACE_MS = 400;
/** Waiting calls cost their audio, so while more than this wait, they are let out as in an overload. */
const LONG_QUEUE = 15;
/** This much of the wait is kept for numbers that have not just called. */
const RESERVED_MS = 100;
const RECENT_MS = 5000;
/** This much of a burst is taken without any wait. */
const UNPACED_MS = 200;

/** The rate is reviewed this often, by how long Asterisk took over commands meanwhile. */
const REVIEW_MS = 200;
const DELAY_MS = { idle: 1.5, quick: 3, slow: 8, severe: 32 };
const STEP = { idle: 1.025, quick: 1.01, slow: 0.9 };
/** A cut takes time to show. Unless the delay is severe, the next waits this long, or one hiccup would cause several. */
const BETWEEN_CUTS_MS = 1000;
/** An overload starts at no more than this share of the usual rate, as turning calls away takes work too. */
const OVERLOAD_SHARE = 0.5;
const LOWEST_SHARE = 0.3;
/** However slow things are, so few calls are not the cause. */
const FEW = 45;

export interface Rates {
  /** Calls a second, whatever is measured. */
  readonly ceiling: number;
  /** Calls a second, until something is. */
  readonly initial: number;
}

export interface QueueTicket {
  /** Resolves when the call is to hear its first prompt. That is at once, except in a burst. */
  readonly turn: Promise<void>;
  /** To be called once the caller has signed in or gone. */
  release(): void;
}

/**
 * Decides which new calls to take, and when. Their first prompts are spaced out at a rate that rises while the machine
 * is quick and falls when it is slow. A call's hash comes seconds after its prompt, so by the time that the delay
 * shows, refusing alone would be too late.
 */
export class LoadShedder {
  private readonly initial: number;
  private rate: number;
  private readonly queue: (() => void)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private nextTurn = Number.NEGATIVE_INFINITY;
  private fullAt = Number.NEGATIVE_INFINITY;
  private cutAt = Number.NEGATIVE_INFINITY;
  private signingIn = 0;
  private delays = { since: 0, total: 0, count: 0 };
  private readonly recent = new Set<string>();
  private forgetAt = 0;

  constructor(private readonly rates: Rates) {
    this.initial = Math.min(rates.initial, rates.ceiling);
    this.rate = this.initial;
  }

  /** A call that came now would wait too long. */
  isFull(): boolean {
    if (this.waitMs <= this.longestWaitMs) return false;
    // A ceiling that someone has chosen is known to leave room.
    if (!this.isOverloaded && this.rate < this.rates.ceiling)
      this.rate = Math.min(this.rate, this.initial * OVERLOAD_SHARE);
    this.fullAt = performance.now();
    return true;
  }

  /** Is told how long each command to Asterisk took, which shows how far behind both it and this process are. */
  measure(ms: number): void {
    const now = performance.now();
    const { delays } = this;
    delays.total += ms;
    delays.count++;
    if (now - delays.since < REVIEW_MS) return;
    const delay = delays.total / delays.count;
    this.delays = { since: now, total: 0, count: 0 };
    const isWanted = this.queue.length > 0 || this.isOverloaded;
    const isBusy = this.signingIn >= FEW || this.isOverloaded;
    if (!isBusy && !isWanted) this.rate = this.initial;
    else if (isBusy && delay > (now - this.cutAt < BETWEEN_CUTS_MS ? DELAY_MS.severe : DELAY_MS.slow)) {
      this.rate = Math.max(this.rate * STEP.slow, this.initial * LOWEST_SHARE);
      this.cutAt = now;
    } else if (isWanted && delay < DELAY_MS.quick)
      this.rate = Math.min(this.rate * (delay < DELAY_MS.idle ? STEP.idle : STEP.quick), this.rates.ceiling);
  }

  /** Null if the call is to be turned away. One number that calls without pause cannot use up what the others need. */
  enqueue(callerId: string): QueueTicket | null {
    if (performance.now() >= this.forgetAt) {
      this.recent.clear();
      this.forgetAt = performance.now() + RECENT_MS;
    }
    if (this.waitMs > this.longestWaitMs + (this.recent.has(callerId) ? -RESERVED_MS : GRACE_MS)) return null;
    this.recent.add(callerId);
    this.signingIn++;
    let isHeld = true;
    const release = (): void => {
      if (isHeld) this.signingIn--;
      isHeld = false;
    };
    const turn = new Promise<void>((resolve) => this.queue.push(resolve));
    this.startWaitingCalls();
    return { turn, release };
  }

  private get isOverloaded(): boolean {
    return performance.now() - this.fullAt < OVERLOAD_LASTS_MS;
  }

  private get waitMs(): number {
    return (this.queue.length * 1000) / this.rate;
  }

  private get longestWaitMs(): number {
    return this.isOverloaded ? OVERLOAD_WAIT_MS : BURST_MS;
  }

  private startWaitingCalls(): void {
    const now = performance.now();
    clearTimeout(this.timer);
    while (this.queue.length > 0 && this.nextTurn <= now) {
      const rate = this.queue.length > LONG_QUEUE && !this.isOverloaded ? this.rate * OVERLOAD_SHARE : this.rate;
      this.nextTurn = Math.max(this.nextTurn, now - UNPACED_MS) + 1000 / rate;
      this.queue.shift()?.();
    }
    if (this.queue.length > 0) this.timer = setTimeout(() => this.startWaitingCalls(), this.nextTurn - now).unref();
  }
}
