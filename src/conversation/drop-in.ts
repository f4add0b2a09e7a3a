import type { Identity } from '../auth/account.js';
import type { Admission } from '../auth/outcome.js';
import { admitVouched } from '../auth/vouch.js';
import type { DropIn } from '../call/entry-point.js';
import type { Sound } from '../call/line.js';
import { SHORTEST_COMMON_PIN } from '../policy/rule.js';
import { type Dialogue, Goodbye, Leave } from './dialogue.js';
import { callersMailbox, findMailbox, namedMailbox } from './find-mailbox.js';
import { PinPrompt, type RequestedMailbox, refusal } from './pin-prompt.js';

export interface SignedIn extends Admission {
  /** No PIN was asked for. */
  readonly vouched?: boolean;
  /** The caller ended their PIN with `*`, in order to change it. */
  readonly wantsChange?: boolean;
}

/** The sign-in of `VoiceMailMain` and `VMAuthenticate`, in their words and their order. */
export async function signInAtDropIn(dialogue: Dialogue, dropIn: DropIn): Promise<SignedIn> {
  const { wanted: written, isExact, isGuest } = await namedMailbox(dialogue, dropIn);
  const vouchedFor = dropIn.vouched && isExact && written && (await vouch(dialogue, written.identity));
  if (vouchedFor) return vouchedFor;

  const prompt = new PinPrompt(dialogue);
  const offersChange =
    dropIn.is === 'voicemailmain' &&
    ({ endsOnStarAfter: SHORTEST_COMMON_PIN, again: ['password', 'how-to-change'] } as const);
  let named = written;
  let question: Sound[] = dropIn.silent ? [] : ['mailbox'];
  for (;;) {
    const wanted = named ?? (await askForMailbox(dialogue, dropIn, prompt, question));
    const pin = await prompt.ask(wanted, ['password'], {
      star: dropIn.hasStarExit || (isGuest && named !== null),
      ...offersChange,
    });
    if (pin.is === 'star') {
      if (dropIn.hasStarExit) throw new Leave('star');
      named = null;
      continue;
    }
    if (pin.is !== 'digits') throw new Goodbye();

    const admission = await prompt.check(wanted, pin);
    if (admission) return { ...admission, wantsChange: pin.endedBy === '*' };
    // `incorrect-mailbox` is one recording, which also asks the next question.
    const asksToo = !named && pin.endedBy !== 'pause';
    await (asksToo ? dialogue.call.sayUnexpected('incorrect-mailbox') : prompt.sayIncorrect(pin));
    question = asksToo ? [] : ['mailbox'];
  }
}

async function askForMailbox(
  dialogue: Dialogue,
  dropIn: DropIn,
  prompt: PinPrompt,
  question: Sound[],
): Promise<RequestedMailbox> {
  const { call } = dialogue;
  // A bare # means the caller's own mailbox, and ends the sign-in of a caller who has no number.
  const options = { star: dropIn.hasStarExit, pound: true, again: ['mailbox'] } as const;
  const entry = await prompt.askForMailbox(question, options);
  if (entry.is === 'star') throw new Leave('star');
  if (entry.is === 'unanswered' || (entry.is === 'pound' && call.number === '')) throw new Goodbye();
  if (entry.is === 'pound' && !dropIn.prefix) return callersMailbox(dialogue, dropIn);
  return findMailbox(dialogue, dropIn, dropIn.prefix + (entry.is === 'digits' ? entry.digits : call.number));
}

async function vouch(dialogue: Dialogue, identity: Identity): Promise<SignedIn | null> {
  const outcome = await admitVouched(dialogue.auth, identity, dialogue.origin);
  if (typeof outcome === 'string') throw refusal(outcome);
  return outcome && { ...outcome, vouched: true };
}
