/** A command is late if it took this much longer than the quickest one did. */
const LATE_MS = 25;
/** The machine is behind once commands have been late for this long, on balance. A hiccup is over sooner. */
const BEHIND_MS = 200;
/** What the rate is multiplied by in a second. A call's hash comes seconds after it is taken, so more would overshoot. */
const FALL = 0.88;
const RISE = 1.03;
/** Above the estimate, the rate is kept within this factor of the calls being taken, as nothing is known of a higher one. */
const HEADROOM = 1.05;
/** However slow things are, so few calls a second are not the cause. */
const FEW = 10;

/** How often something has happened in the last second or so. */
class Frequency {
  private value = 0;
  private at = 0;

  add(now: number, count: number): void {
    [this.value, this.at] = [this.perSecond(now) + count, now];
  }

  perSecond(now: number): number {
    return this.value * Math.exp((this.at - now) / 1000);
  }
}

/**
 * How many calls a second the machine can take. While it is behind, that falls. Otherwise it moves to the first
 * estimate, or above it as far as calls need. Turning calls away is work too, so what a surge has taught ends with the surge.
 */
export class Pace {
  private rate: number;
  private lateForMs = 0;
  private measuredAt: number;
  private readonly taken = new Frequency();
  private readonly offered = new Frequency();
  private offeredWhenBehind = 0;

  /** `now` is in milliseconds. */
  constructor(
    private readonly estimate: number,
    private readonly now: () => number,
  ) {
    this.rate = Math.max(estimate, FEW);
    this.measuredAt = now();
  }

  get perSecond(): number {
    const isSurgeOver = this.lateForMs === 0 && this.offered.perSecond(this.now()) < this.offeredWhenBehind / 2;
    if (isSurgeOver) [this.rate, this.offeredWhenBehind] = [Math.max(this.rate, this.estimate), 0];
    return this.rate;
  }

  noteCalls(calls: number, wereTaken: boolean): void {
    this.offered.add(this.now(), calls);
    if (wereTaken) this.taken.add(this.now(), calls);
  }

  /** `waitedMs` is how much longer than the quickest a command to Asterisk took. It shows its delay, and this process's. */
  measure(waitedMs: number): void {
    const now = this.now();
    const isLate = waitedMs > LATE_MS;
    const elapsedMs = Math.min(now - this.measuredAt, isLate ? waitedMs : Number.POSITIVE_INFINITY);
    this.measuredAt = now;
    this.lateForMs = Math.max(0, Math.min(this.lateForMs + (isLate ? elapsedMs : -elapsedMs), BEHIND_MS));

    const { rate, estimate } = this;
    const [taken, seconds] = [this.taken.perSecond(now), elapsedMs / 1000];
    if (this.lateForMs === BEHIND_MS && taken > FEW) {
      // A rate far above the calls that there are would take too long to fall to them.
      const offered = this.offered.perSecond(now);
      this.rate = Math.max(Math.min(rate, 2 * offered) * FALL ** seconds, FEW);
      this.offeredWhenBehind = Math.max(this.offeredWhenBehind, offered);
    } else if (this.lateForMs === 0) {
      const needed = Math.max(estimate, FEW, taken * HEADROOM);
      this.rate = Math.min(rate * RISE ** seconds, Math.max(rate / RISE ** seconds, needed));
    }
  }
}
