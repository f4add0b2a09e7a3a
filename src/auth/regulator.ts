import { setTimeout as delay } from 'node:timers/promises';
import type { SourceLimit } from './account.js';
import { type Attempt, type AttemptStore, type Lock, StoreUnavailable, type Verdict } from './stores.js';

export type Judgement =
  | { readonly is: 'right' }
  | { readonly is: 'wrong'; readonly lock: Lock | null }
  /** Wrong, but not held against anyone. */
  | { readonly is: 'excused' }
  | { readonly is: 'locked'; readonly lock: Lock }
  | { readonly is: 'throttled' };

export type Comparison = 'right' | 'wrong' | 'excused';

export interface LimitedSource {
  readonly name: string;
  readonly limit: SourceLimit;
}

const WAIT_STEP_MS = 20;
const MAX_WAITS = 250;

/** Lets `compare` run only when neither the source's limit nor the credential's lockout forbids one more guess. */
export class Regulator {
  constructor(private readonly store: AttemptStore) {}

  async judge(attempt: Attempt, source: LimitedSource | null, compare: () => Promise<Comparison>): Promise<Judgement> {
    const settle = async (verdict: Verdict): Promise<Lock | null> => {
      const [lock] = await Promise.all([
        this.store.settle(attempt, verdict),
        source && this.store.settleSource(attempt, source.name, source.limit, verdict),
      ]);
      return lock;
    };

    let found: Comparison;
    try {
      const refusal = await this.reserve(attempt, source);
      if (refusal) return refusal;
      found = await compare();
    } catch (error) {
      // A reservation that timed out may still be made. The store delivers this when it can; the caller does not wait.
      settle('uncounted').catch(() => {});
      throw error;
    }
    const lock = await settle(found === 'excused' ? 'uncounted' : found);
    return found === 'wrong' ? { is: found, lock } : { is: found };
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
