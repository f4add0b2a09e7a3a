import type { Identity } from '../auth/account.js';
import type { HeadStart } from '../auth/head-start.js';
import { type Admission, type Refusal, signIn } from '../auth/sign-in.js';
import type { Sound } from '../call/line.js';
import { type Dialogue, Farewell } from './dialogue.js';

/** In one call. */
export const TRIES = 3;

const REFUSALS: Readonly<Record<Refusal, Sound[]>> = {
  locked: ['locked'],
  inactive: ['inactive'],
  must_change: ['must-change', 'change-at-centre'],
  session_limit: ['session-limit', 'try-later'],
  throttled: ['throttled', 'try-later'],
  unavailable: ['unavailable', 'try-later'],
};

export function refusal({ log, origin }: Dialogue, reason: Refusal): Farewell {
  log.info({ reason, source: origin.source }, 'sign-in refused');
  return new Farewell(...REFUSALS[reason]);
}

/** Null for a wrong PIN. Throws a `Farewell` if there is no use in trying again. */
export async function checkPin(
  dialogue: Dialogue,
  identity: Identity,
  secret: string,
  headStart: HeadStart,
): Promise<Admission | null> {
  const { auth, origin, log } = dialogue;
  const outcome = await signIn(auth, { identity, kind: 'pin', secret, origin, headStart });
  switch (outcome.is) {
    case 'admitted':
      log.info({ extension: outcome.account.extension, source: origin.source }, 'signed in');
      return outcome;
    case 'refused':
      throw refusal(dialogue, outcome.reason);
    case 'wrong':
      log.info({ locked: outcome.nowLocked, source: origin.source }, 'sign-in failed');
      if (outcome.nowLocked) throw new Farewell('incorrect', 'locked');
      return null;
  }
}
