/** When work waits this long, the machine has no room at all. */
const FULL_MS = 300;
/** Calls may come this much faster than they lately have. A call's hash comes seconds after it is taken, so more would overshoot. */
const HEADROOM = 1.1;
/** Calls are averaged over about as long as a sign-in lasts. Delays are forgotten sooner, so that a surge leaves no trace. */
const [CALLS_MS, DELAYS_MS] = [3000, 1000];
/** However slow things are, so few calls a second are not the cause. */
const FEW = 10;

/** What has been added, as a mean for each millisecond of about the last `spanMs`. */
class Lately {
  private value = 0;
  private addedAt = 0;

  constructor(
    private readonly spanMs: number,
    private readonly now: () => number,
  ) {}

  get mean(): number {
    return this.value * Math.exp((this.addedAt - this.now()) / this.spanMs);
  }

  add(amount: number): void {
    [this.value, this.addedAt] = [this.mean + amount / this.spanMs, this.now()];
  }
}

/**
 * How many calls a second to take: the estimate, or a little more than lately if that is higher, cut in proportion to
 * the delay. A full machine shows first in its hashes, as the kernel serves brief work before them. Commands show a full
 * Asterisk, or a full main thread.
 */
export class Pace {
  /** How much of the machine is this node's. */
  share = 1;
  private readonly calls: Lately;
  private readonly delay: Lately;
  private answeredAt = 0;

  constructor(
    private readonly estimate: number,
    private readonly hashDelayMs: () => number,
    private readonly now: () => number,
  ) {
    this.calls = new Lately(CALLS_MS, now);
    this.delay = new Lately(DELAYS_MS, now);
  }

  get perSecond(): number {
    const unhindered = Math.max(this.share * this.estimate, HEADROOM * 1000 * this.calls.mean);
    const delayMs = Math.max(this.hashDelayMs(), this.delay.mean);
    return Math.max(this.share * FEW, unhindered * (1 - delayMs / FULL_MS));
  }

  noteTaken(calls: number): void {
    this.calls.add(calls);
  }

  /** `delayMs` is how much longer than the quickest a command to Asterisk took. */
  noteCommand(delayMs: number): void {
    const sinceLastMs = Math.min(this.now() - this.answeredAt, FULL_MS);
    this.answeredAt = this.now();
    this.delay.add(sinceLastMs * Math.min(Math.max(delayMs, this.hashDelayMs()), FULL_MS));
  }
}
