import type { Identity } from '../auth/account.js';
import type { Admission } from '../auth/outcome.js';
import { type Dialogue, Goodbye } from './dialogue.js';
import { PinPrompt } from './pin-prompt.js';

const MAX_CHANGES_OF_MAILBOX = 3;

/** The sign-in of `vmgate-login`. */
export async function signInAtLogin(dialogue: Dialogue): Promise<Admission> {
  const { auth } = dialogue;
  const prompt = new PinPrompt(dialogue);
  let known = await dialogue.lookUpCaller();

  for (let changes = 0; changes <= MAX_CHANGES_OF_MAILBOX; ) {
    const identity = known ?? (await askForMailbox(prompt));
    const wanted = { identity, lookup: await auth.accounts.lookUp(identity, 'pin') };
    const pin = await prompt.ask(wanted, known ? ['enter-pin', 'other-mailbox'] : ['enter-pin'], { star: true });
    if (pin.is === 'star') {
      known = null;
      changes++;
      continue;
    }
    if (pin.is !== 'digits') break;

    const admission = await prompt.check(wanted, pin);
    if (admission) return admission;
    await prompt.sayIncorrect(pin);
  }
  throw new Goodbye();
}

async function askForMailbox(prompt: PinPrompt): Promise<Identity> {
  const entry = await prompt.askForMailbox(['enter-id']);
  if (entry.is !== 'digits') throw new Goodbye();
  return { by: 'number', value: entry.digits };
}
