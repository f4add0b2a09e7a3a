import type { Identity, Lookup } from '../auth/account.js';
import { EarlyHash, subjectOf } from '../auth/early-hash.js';
import type { Admission, Refusal } from '../auth/outcome.js';
import { signIn } from '../auth/sign-in.js';
import type { AskOptions, Entry } from '../call/call.js';
import type { Sound } from '../call/line.js';
import { SHORTEST_COMMON_PIN } from '../policy/rule.js';
import { type Dialogue, Goodbye, Leave } from './dialogue.js';
import { SpokenPin } from './spoken-pin.js';

const TRIES = 3;
/** A very slow caller may pause after every digit. */
const MAX_PIECES = 12;

const REFUSALS: Readonly<Record<Refusal, Sound[]>> = {
  locked: ['locked'],
  inactive: ['inactive'],
  must_change: ['must-change', 'change-at-centre'],
  // No directory checks a PIN, and no code goes with one.
  second_factor: ['inactive'],
  directory_password_expired: ['inactive'],
  session_limit: ['session-limit', 'try-later'],
  throttled: ['throttled', 'try-later'],
  unavailable: ['unavailable', 'try-later'],
};

export const refusal = (reason: Refusal): Goodbye => new Goodbye(...REFUSALS[reason]);

/** A mailbox that a caller is asking for, which may not exist. */
export interface RequestedMailbox {
  readonly identity: Identity;
  readonly lookup: Lookup;
}

export type Pin = Extract<Entry, { is: 'digits' }>;

const isPiece = (entry: Entry): boolean =>
  entry.is === 'digits' && entry.endedBy === 'pause' && entry.digits.length < SHORTEST_COMMON_PIN;

const keysOf = (entry: Entry | null): string | null =>
  entry?.is === 'digits' ? entry.digits : entry?.is === 'pound' ? '#' : null;

/** Asks for the mailbox numbers and PINs of one call, and checks the PINs. */
export class PinPrompt {
  private readonly earlyHash: EarlyHash;
  private readonly spoken: SpokenPin;
  private tries = 0;
  /** A wrong PIN ended in a pause, so the next entry may be the rest of it. */
  private isUnfinished = false;
  private lastMailbox: Entry | null = null;

  constructor(private readonly dialogue: Dialogue) {
    this.earlyHash = new EarlyHash(dialogue.auth);
    this.spoken = new SpokenPin(dialogue);
  }

  /** After an unfinished PIN, another mailbox than before is taken for the rest of it, and nobody is charged for that. */
  async askForMailbox(question: readonly Sound[], options: AskOptions = {}): Promise<Entry> {
    const isRest = (entry: Entry): boolean => keysOf(entry) !== null && keysOf(entry) !== keysOf(this.lastMailbox);
    this.lastMailbox = await this.askPastRest(question, options, isRest);
    return this.lastMailbox;
  }

  /** After an unfinished PIN, too few digits are taken for the rest of it, so that one slow entry is one guess. */
  async ask({ identity, lookup }: RequestedMailbox, question: readonly Sound[], options: AskOptions): Promise<Entry> {
    const { call, auth } = this.dialogue;
    if (!call.hasRoomFor(subjectOf(auth, identity, lookup))) throw new Leave('busy');
    const spoken = await this.spoken.ask(lookup, question.slice(1), options.again?.slice(1));
    if (spoken) return spoken;
    const enough = lookup.rule.minLength;
    const onDigit = this.earlyHash.expect(identity, lookup);
    const isRest = (entry: Entry): boolean => entry.is === 'digits' && entry.digits.length < enough;
    return this.askPastRest(question, { ...options, enough, onDigit }, isRest);
  }

  /** Null for a wrong PIN. Throws a `Goodbye` if there is no use in trying again. */
  async check({ identity }: RequestedMailbox, pin: Pin): Promise<Admission | null> {
    const { auth, origin } = this.dialogue;
    const outcome = await signIn(auth, {
      identity,
      kind: 'pin',
      secret: pin.digits,
      proof: pin.endedBy === 'speech' ? 'spoken' : 'typed',
      origin,
      earlyHash: this.earlyHash,
    });
    switch (outcome.is) {
      case 'admitted':
        return outcome;
      case 'refused':
        throw refusal(outcome.reason);
      case 'wrong':
        if (outcome.nowLocked) throw new Goodbye('incorrect', 'locked');
        if (++this.tries >= (await this.allowedTries())) throw new Goodbye('incorrect');
        return null;
    }
  }

  /** After a PIN that ended in a pause, keys pressed before this has been said are the rest of it. */
  async sayIncorrect(pin: Pin): Promise<void> {
    const { call } = this.dialogue;
    if (pin.endedBy !== 'pause') return call.sayUnexpected('incorrect');
    await call.say('incorrect');
    this.isUnfinished = !(await call.skipEntry());
  }

  /** `VMAuthenticate` pays no heed to `maxlogins`. */
  private async allowedTries(): Promise<number> {
    const { call } = this.dialogue;
    return call.entryPoint.is === 'voicemailmain' ? ((await call.voicemailSettings()).maxLogins ?? TRIES) : TRIES;
  }

  /** Of what could be a whole PIN it drops one entry at most, so that someone whose PIN is short gets in the next time. */
  private async askPastRest(
    question: readonly Sound[],
    options: AskOptions,
    isRest: (entry: Entry) => boolean,
  ): Promise<Entry> {
    for (let dropped = 0; dropped < MAX_PIECES; dropped++) {
      const entry = await this.dialogue.call.ask(question, options);
      const isDropped = this.isUnfinished && isRest(entry);
      this.isUnfinished = isDropped && isPiece(entry);
      if (!isDropped) return entry;
    }
    return { is: 'unanswered' };
  }
}
