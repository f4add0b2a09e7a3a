/** Calls that may arrive together, as seconds' worth of the rate. */
const BURST_SECONDS = 2.5;
/** The share of the burst that is kept for numbers that have not just called. */
const RESERVED = 0.25;
const RECENT_MS = 5000;

/**
 * Limits the rate of new calls, since each will soon need a hash. Turning the excess away at once keeps sign-in quick
 * for the rest. One number that calls without pause cannot use up what the others need.
 */
export class Admission {
  private readonly burst: number;
  private tokens: number;
  private refilledAt: number;
  private readonly recent = new Set<string>();
  private forgetAt = 0;

  constructor(
    private readonly callsPerSecond: number,
    private readonly now: () => number,
  ) {
    this.burst = callsPerSecond * BURST_SECONDS;
    this.tokens = this.burst;
    this.refilledAt = now();
  }

  admits(callerId: string): boolean {
    const now = this.now();
    this.tokens = Math.min(this.burst, this.tokens + ((now - this.refilledAt) / 1000) * this.callsPerSecond);
    this.refilledAt = now;
    if (now >= this.forgetAt) {
      this.recent.clear();
      this.forgetAt = now + RECENT_MS;
    }
    if (this.tokens - 1 < (this.recent.has(callerId) ? this.burst * RESERVED : 0)) return false;
    this.tokens--;
    this.recent.add(callerId);
    return true;
  }
}
