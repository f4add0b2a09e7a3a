import type { Identity } from '../auth/account.js';
import { HeadStart } from '../auth/head-start.js';
import type { Admission } from '../auth/sign-in.js';
import { checkPin, TRIES } from './check-pin.js';
import { type Dialogue, Farewell } from './dialogue.js';

const MAX_CHANGES_OF_MAILBOX = 3;

/** The sign-in of `vmgate-login`. */
export async function signInAtLogin(dialogue: Dialogue): Promise<Admission> {
  const { call, auth } = dialogue;
  const headStart = new HeadStart(auth);
  let known = dialogue.recognised;

  for (let tries = 0, changes = 0; changes <= MAX_CHANGES_OF_MAILBOX; ) {
    const identity = known ?? (await askForMailbox(dialogue));
    const pin = await call.ask(known ? ['enter-pin', 'other-mailbox'] : ['enter-pin'], {
      star: true,
      onDigit: headStart.expect(identity),
    });
    if (pin.is === 'star') {
      known = null;
      changes++;
      continue;
    }
    if (pin.is !== 'digits') break;

    const admission = await checkPin(dialogue, identity, pin.digits, headStart);
    if (admission) return admission;
    if (++tries === TRIES) throw new Farewell('incorrect');
    await call.say('incorrect');
  }
  throw new Farewell();
}

async function askForMailbox({ call }: Dialogue): Promise<Identity> {
  const entry = await call.ask(['enter-id']);
  if (entry.is !== 'digits') throw new Farewell();
  return { by: 'number', value: entry.digits };
}
