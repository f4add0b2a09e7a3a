import { LoginRefused } from './transport.js';

const MINUTE_MS = 60_000;
const OUTAGE = { firstMs: 2000, mostMs: 8 * MINUTE_MS };
/** Directories lock an account after a few wrong passwords in a quarter of an hour or so. */
const LOGIN = { firstMs: 15 * MINUTE_MS, mostMs: 60 * MINUTE_MS };

/**
 * How long a node leaves the mail server alone after a fault: twice as long as the time before. It is the node's own,
 * as its settings are, so a restart with the right password sends at once, and a node that has it is not held up.
 */
export class BackOff {
  private waitMs = 0;
  private until = Number.NEGATIVE_INFINITY;

  constructor(private readonly now: () => number) {}

  get isWaiting(): boolean {
    return this.now() < this.until;
  }

  /** Returns the wait. */
  fail(fault: Error): number {
    const { firstMs, mostMs } = fault instanceof LoginRefused ? LOGIN : OUTAGE;
    this.waitMs = Math.min(Math.max(2 * this.waitMs, firstMs), mostMs);
    this.until = this.now() + this.waitMs;
    return this.waitMs;
  }

  reset(): void {
    this.waitMs = 0;
  }
}
