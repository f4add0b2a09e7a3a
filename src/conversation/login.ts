import type { Identity } from '../auth/account.js';
import type { Admission } from '../auth/outcome.js';
import type { Login } from '../call/entry-point.js';
import { type Dialogue, Goodbye } from './dialogue.js';
import { loginMailbox } from './find-mailbox.js';
import { PinPrompt } from './pin-prompt.js';

const MAX_CHANGES_OF_MAILBOX = 3;

/** The sign-in of `vmgate-login`. */
export async function signInAtLogin(dialogue: Dialogue, { context }: Login): Promise<Admission> {
  const prompt = new PinPrompt(dialogue);
  let known = await dialogue.lookUpCaller(context);

  for (let changes = 0; changes <= MAX_CHANGES_OF_MAILBOX; ) {
    const wanted = await loginMailbox(dialogue, known ?? (await askForMailbox(prompt, context)));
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

async function askForMailbox(prompt: PinPrompt, context: string | null): Promise<Identity> {
  const entry = await prompt.askForMailbox(['enter-id']);
  if (entry.is !== 'digits') throw new Goodbye();
  return { by: 'number', value: context === null ? entry.digits : `${entry.digits}@${context}` };
}
