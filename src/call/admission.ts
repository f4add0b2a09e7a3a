/** Calls that may arrive together, as seconds' worth of the rate. */
const BURST_SECONDS = 2;
/** The share of the burst that is kept for numbers that have not just called. */
const RESERVED = 0.15;
const RECENT_MS = 5000;
/** This much of a burst is taken without any wait. */
const UNPACED_MS = 200;
/** Turning a call away takes work too: about this share of what taking it does. */
const REFUSAL_COST = 0.3;
/** Refusals may use up at most this share of the rate. */
const MAX_SPENT_ON_REFUSALS = 0.6;

/**
 * Limits the rate of new calls, since each will soon need a hash. Turning the excess away at once keeps sign-in quick
 * for the rest. One number that calls without pause cannot use up what the others need.
 */
export class Admission {
  private readonly burst: number;
  private tokens: number;
  private owed = 0;
  private lastTurn = Number.NEGATIVE_INFINITY;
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

  /** Calls have been turned away within the last moments. */
  get isRefusing(): boolean {
    return this.owed > 0;
  }

  /** How long a call that has been admitted is to wait for its first prompt. It spreads a burst out, and is otherwise 0. */
  turnMs(): number {
    const now = this.now();
    this.lastTurn = Math.max(this.lastTurn + 1000 / this.callsPerSecond, now - UNPACED_MS);
    return Math.max(0, this.lastTurn - now);
  }

  admits(callerId: string): boolean {
    const now = this.now();
    const earned = ((now - this.refilledAt) / 1000) * this.callsPerSecond;
    const repaid = Math.min(this.owed, earned * MAX_SPENT_ON_REFUSALS);
    this.owed -= repaid;
    this.tokens = Math.min(this.burst, this.tokens + earned - repaid);
    this.refilledAt = now;
    if (now >= this.forgetAt) {
      this.recent.clear();
      this.forgetAt = now + RECENT_MS;
    }
    if (this.tokens - 1 < (this.recent.has(callerId) ? this.burst * RESERVED : 0)) {
      this.owed = Math.min(this.callsPerSecond, this.owed + REFUSAL_COST);
      return false;
    }
    this.tokens--;
    this.recent.add(callerId);
    return true;
  }
}
