import type { Identity, Lookup } from '../auth/account.js';
import { HeadStart } from '../auth/head-start.js';
import type { Admission, Refusal } from '../auth/outcome.js';
import { signIn } from '../auth/sign-in.js';
import type { AskOptions, Entry } from '../call/call.js';
import type { Sound } from '../call/line.js';
import { type Dialogue, Goodbye } from './dialogue.js';
import { SpokenPin } from './spoken-pin.js';

const TRIES = 3;
/** Many imported PINs are this long, and shorter than the rule allows. */
const SHORTEST_COMMON_PIN = 4;

const REFUSALS: Readonly<Record<Refusal, Sound[]>> = {
  locked: ['locked'],
  inactive: ['inactive'],
  must_change: ['must-change', 'change-at-centre'],
  // No directory checks a PIN.
  directory_password_expired: ['inactive'],
  session_limit: ['session-limit', 'try-later'],
  throttled: ['throttled', 'try-later'],
  unavailable: ['unavailable', 'try-later'],
};

export function refusal({ log, origin }: Dialogue, reason: Refusal): Goodbye {
  log.info({ reason, source: origin.source }, 'sign-in refused');
  return new Goodbye(...REFUSALS[reason]);
}

/** A mailbox that a caller is asking for, which may not exist. */
export interface Wanted {
  readonly identity: Identity;
  readonly lookup: Lookup;
}

export type Pin = Extract<Entry, { is: 'digits' }>;

/** Asks for the PINs of one call, and checks them. */
export class PinPrompt {
  private readonly headStart: HeadStart;
  private readonly spoken: SpokenPin;
  private tries = 0;
  /** The length of a wrong PIN that ended in a pause, and so may have more to come; otherwise 0. */
  private unfinished = 0;

  constructor(private readonly dialogue: Dialogue) {
    this.headStart = new HeadStart(dialogue.auth);
    this.spoken = new SpokenPin(dialogue);
  }

  /** What can only be the rest of the PIN before is dropped, so that one slow entry is one guess. */
  async ask({ identity, lookup }: Wanted, question: readonly Sound[], options: AskOptions): Promise<Entry> {
    const spoken = await this.spoken.ask(lookup, question.slice(1));
    if (spoken) return spoken;
    const enough = lookup.rule.minLength;
    const onDigit = this.headStart.expect(identity, lookup);
    for (;;) {
      const entry = await this.dialogue.call.ask(question, { ...options, enough, onDigit });
      if (entry.is !== 'digits' || this.unfinished === 0) return entry;
      const { length } = entry.digits;
      const isRetry = length >= enough || (length === this.unfinished && length >= SHORTEST_COMMON_PIN);
      if (isRetry || entry.endedBy !== 'pause') this.unfinished = 0;
      if (isRetry) return entry;
    }
  }

  /** Null for a wrong PIN. Throws a `Goodbye` if there is no use in trying again. */
  async check({ identity }: Wanted, pin: Pin): Promise<Admission | null> {
    const { auth, origin, log } = this.dialogue;
    const outcome = await signIn(auth, {
      identity,
      kind: 'pin',
      secret: pin.digits,
      isSpoken: pin.endedBy === 'speech',
      origin,
      headStart: this.headStart,
    });
    switch (outcome.is) {
      case 'admitted':
        log.info({ extension: outcome.account.extension, source: origin.source }, 'signed in');
        return outcome;
      case 'refused':
        throw refusal(this.dialogue, outcome.reason);
      case 'wrong':
        log.info({ locked: outcome.nowLocked, source: origin.source }, 'sign-in failed');
        if (outcome.nowLocked) throw new Goodbye('incorrect', 'locked');
        if (++this.tries === TRIES) throw new Goodbye('incorrect');
        return null;
    }
  }

  /** After a PIN that ended in a pause, keys pressed before this has been said are the rest of it. */
  async sayIncorrect(pin: Pin): Promise<void> {
    const { call } = this.dialogue;
    await call.say('incorrect');
    if (pin.endedBy === 'pause' && !(await call.skipEntry())) this.unfinished = pin.digits.length;
  }
}
