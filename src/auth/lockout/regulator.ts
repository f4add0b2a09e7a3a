import { setTimeout as delay } from 'node:timers/promises';
import type { SourceLimit } from '../account.js';
import {
  type Attempt,
  type AttemptStore,
  type Comparison,
  type DirectoryRefusal,
  type Lock,
  StoreUnavailable,
  type Verdict,
} from '../stores.js';

export type Judgement =
  | { readonly is: 'right' }
  | { readonly is: 'excused' }
  | { readonly is: 'throttled' }
  | { readonly is: 'wrong'; readonly lock: Lock | null }
  /** The comparison began, and failed to end. */
  | { readonly is: 'interrupted'; readonly lock: Lock | null; readonly error: unknown }
  | { readonly is: 'locked'; readonly lock: Lock }
  | { readonly is: 'refused'; readonly reason: DirectoryRefusal };

/** Must call `begin` before it does anything whose outcome or duration depends on the guess. */
export type Compare = (begin: () => void) => Promise<Comparison>;

export interface LimitedSource {
  readonly name: string;
  readonly limit: SourceLimit;
}

const WAIT_STEP_MS = 20;
const MAX_WAITS = 250;

/**
 * Lets `compare` run only when neither the source's limit nor the credential's lockout forbids one more guess.
 * A fault before the comparison begins charges nothing. One after it is a failure: the right guess might have got
 * through, so the fault itself tells the caller something.
 */
export class Regulator {
  constructor(private readonly store: AttemptStore) {}

  async judge(attempt: Attempt, source: LimitedSource | null, compare: Compare): Promise<Judgement> {
    const settle = async (verdict: Verdict): Promise<Lock | null> => {
      const [lock] = await Promise.all([
        this.store.settle(attempt, verdict),
        source && this.store.settleSource(attempt, source.name, source.limit, verdict),
      ]);
      return lock;
    };

    let found: Comparison;
    let hasBegun = false;
    try {
      const refusal = await this.reserve(attempt, source);
      if (refusal) return refusal;
      found = await compare(() => {
        hasBegun = true;
      });
    } catch (error) {
      if (hasBegun) return { is: 'interrupted', lock: await settle('wrong'), error };
      // A reservation that timed out may still be made. The store delivers this when it can; the caller does not wait.
      settle('uncounted').catch(() => {});
      throw error;
    }
    const lock = await settle(found.is === 'right' || found.is === 'wrong' ? found.is : 'uncounted');
    if (found.is === 'refused') return found;
    return found.is === 'wrong' ? { is: 'wrong', lock } : { is: found.is };
  }

  private async reserve(attempt: Attempt, source: LimitedSource | null): Promise<Judgement | null> {
    for (let waits = 0; waits < MAX_WAITS; waits++) {
      const passage = source ? await this.store.reserveSource(attempt, source.name, source.limit) : 'reserved';
      if (passage === 'blocked') return { is: 'throttled' };
      if (passage === 'reserved') {
        const reservation = await this.store.reserve(attempt);
        if (reservation.is === 'reserved') return null;
        if (source) await this.store.settleSource(attempt, source.name, source.limit, 'uncounted');
        if (reservation.is === 'locked') return reservation;
      }
      await delay(WAIT_STEP_MS);
    }
    throw new StoreUnavailable('redis', 'earlier attempts were not settled in time');
  }
}
