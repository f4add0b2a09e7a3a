import type { Identity } from '../auth/account.js';
import { HeadStart } from '../auth/head-start.js';
import type { Admission } from '../auth/sign-in.js';
import { admitVouched } from '../auth/vouch.js';
import type { DropIn } from '../call/entry-point.js';
import type { Sound } from '../call/line.js';
import { checkPin, refusal, TRIES } from './check-pin.js';
import { type Dialogue, Farewell, StarExit } from './dialogue.js';
import { callersMailbox, findMailbox, namedMailbox } from './find-mailbox.js';

export interface SignedIn extends Admission {
  /** No PIN was asked for. */
  readonly vouched?: true;
}

/** The sign-in of `VoiceMailMain` and `VMAuthenticate`, in their words and their order. */
export async function signInAtDropIn(dialogue: Dialogue, dropIn: DropIn): Promise<SignedIn> {
  const { call, auth } = dialogue;
  const { identity: written, isExact, isGuest } = await namedMailbox(dialogue, dropIn);
  const vouchedFor = dropIn.vouched && isExact && written && (await vouch(dialogue, written));
  if (vouchedFor) return vouchedFor;

  const headStart = new HeadStart(auth);
  let named = written;
  let question: Sound[] = dropIn.silent ? [] : ['mailbox'];
  for (let tries = 0; tries < TRIES; ) {
    const identity = named ?? (await askForMailbox(dialogue, dropIn, question));
    const star = dropIn.hasStarExit || (isGuest && named !== null);
    const pin = await call.ask(['password'], { star, onDigit: headStart.expect(identity) });
    if (pin.is === 'star') {
      if (dropIn.hasStarExit) throw new StarExit();
      named = null;
      continue;
    }
    if (pin.is !== 'digits') throw new Farewell();

    const admission = await checkPin(dialogue, identity, pin.digits, headStart);
    if (admission) return admission;
    question = ['incorrect-mailbox'];
    if (++tries < TRIES && named) await call.say('incorrect');
  }
  throw new Farewell('incorrect');
}

async function askForMailbox(dialogue: Dialogue, dropIn: DropIn, question: Sound[]): Promise<Identity> {
  const { call } = dialogue;
  // A bare # means the caller's own mailbox.
  const options = { star: dropIn.hasStarExit, pound: call.callerId !== '', again: ['mailbox'] } as const;
  const entry = await call.ask(question, options);
  if (entry.is === 'star') throw new StarExit();
  if (entry.is === 'unanswered') throw new Farewell();
  if (entry.is === 'pound' && !dropIn.prefix) return callersMailbox(dialogue, dropIn);
  return findMailbox(dialogue, dropIn, dropIn.prefix + (entry.is === 'digits' ? entry.digits : call.callerId));
}

async function vouch(dialogue: Dialogue, identity: Identity): Promise<SignedIn | null> {
  const { auth, origin, log } = dialogue;
  const outcome = await admitVouched(auth, identity, origin);
  if (typeof outcome === 'string') throw refusal(dialogue, outcome);
  if (outcome) log.info({ extension: outcome.account.extension, source: origin.source, vouched: true }, 'signed in');
  return outcome && { ...outcome, vouched: true };
}
