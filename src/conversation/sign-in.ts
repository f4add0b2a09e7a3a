import type { Identity } from '../auth/account.js';
import { HeadStart } from '../auth/head-start.js';
import { type Admission, type Refusal, signIn } from '../auth/sign-in.js';
import type { Sound } from '../call/line.js';
import { type Dialogue, Farewell } from './dialogue.js';

const TRIES = 3;
const MAX_CHANGES_OF_MAILBOX = 3;

const REFUSALS: Readonly<Record<Refusal, Sound[]>> = {
  locked: ['locked'],
  inactive: ['inactive'],
  must_change: ['must-change', 'change-at-centre'],
  session_limit: ['session-limit', 'try-later'],
  throttled: ['throttled', 'try-later'],
  unavailable: ['unavailable', 'try-later'],
};

/** `recognised` is the mailbox that the caller ID points to, if any. */
export async function signInByKeypad(dialogue: Dialogue, recognised: Identity | null): Promise<Admission> {
  const { call, auth, origin, log } = dialogue;
  const headStart = new HeadStart(auth);
  let known = recognised;

  for (let tries = 0, changes = 0; changes <= MAX_CHANGES_OF_MAILBOX; ) {
    const identity = known ?? (await askForMailbox(dialogue));
    const pin = await call.ask(known ? ['enter-pin', 'other-mailbox'] : ['enter-pin'], {
      star: true,
      onDigit: headStart.expect(identity),
    });
    if (pin.is === 'unanswered') break;
    if (pin.is === 'star') {
      known = null;
      changes++;
      continue;
    }

    const outcome = await signIn(auth, {
      identity,
      kind: 'pin',
      secret: pin.digits,

      origin,
      headStart,
    });
    switch (outcome.is) {
      case 'admitted':
        log.info({ extension: outcome.account.extension, source: origin.source }, 'signed in');
        return outcome;
      case 'refused':
        log.info({ reason: outcome.reason, source: origin.source }, 'sign-in refused');
        throw new Farewell(...REFUSALS[outcome.reason]);
      case 'wrong':
        log.info({ locked: outcome.nowLocked, source: origin.source }, 'sign-in failed');
        if (outcome.nowLocked) throw new Farewell('incorrect', 'locked');
        if (++tries === TRIES) throw new Farewell('incorrect');
        await call.say('incorrect');
        break;
      default:
        outcome satisfies never;
    }
  }
  throw new Farewell();
}

async function askForMailbox({ call }: Dialogue): Promise<Identity> {
  const entry = await call.ask(['enter-id']);
  if (entry.is !== 'digits') throw new Farewell();
  return { by: 'number', value: entry.digits };
}
