import type { Logger } from 'pino';
import type { AuthContext } from '../auth/context.js';
import { identifyCaller } from '../auth/identify-caller.js';
import type { Admission } from '../auth/sign-in.js';
import { stillSignedIn } from '../auth/still-signed-in.js';
import { StoreUnavailable } from '../auth/stores.js';
import type { Call } from '../call/call.js';
import { CallEnded, type Sound } from '../call/line.js';
import { isChangeForced } from '../policy/standing.js';
import { changePinByChoice, changePinByForce } from './change-pin.js';
import { type Dialogue, Farewell } from './dialogue.js';
import { enroll } from './enroll.js';
import { signInByKeypad } from './sign-in.js';

const MENU_WAIT_MS = 3000;
/** Keeps a caller from holding the server's hashing threads with change after change. */
const MAX_MENU_VISITS = 5;

/** One call, from answer to hang-up. When it resolves, nothing of the call is held. */
export async function answer(call: Call, auth: AuthContext, log: Logger): Promise<void> {
  try {
    const caller = await identifyCaller(auth, call.callerId);
    const dialogue = { call, auth, log, origin: caller.origin };
    const admission = await signInByKeypad(dialogue, caller.identity);
    admission.lease.ended.addEventListener('abort', () => call.hangUp());
    try {
      await serve(dialogue, admission);
    } finally {
      await admission.lease.release();
    }
  } catch (error) {
    if (error instanceof CallEnded) return;
    await call.announce(...partingWords(error, auth, log), 'goodbye').catch((late: unknown) => {
      if (!(late instanceof CallEnded)) throw late;
    });
  }
}

async function serve(dialogue: Dialogue, { account: signedIn, standing }: Admission): Promise<void> {
  const { call } = dialogue;
  let account = signedIn;
  if (account.extension === null) throw new Farewell('unavailable');
  const mailbox = { extension: account.extension, context: account.mailboxContext };

  if (account.enrollment === 'name') await call.say('welcome');
  if (standing.is === 'expiring') await call.say('expires-in', standing.days, standing.days === 1 ? 'day' : 'days');
  if (isChangeForced(standing)) account = await changePinByForce(dialogue, account, standing);
  if (account.enrollment) await enroll(dialogue, account, mailbox);

  for (let visits = 0; visits < MAX_MENU_VISITS; visits++) {
    const choice = await call.choose(['menu'], ['1', '4'], { otherwise: { key: '1', afterMs: MENU_WAIT_MS } });
    if (choice !== '4') break;
    account = await changePinByChoice(dialogue, account);
  }
  // Asterisk is about to read the mailbox from PostgreSQL, and would wait in silence on one that is frozen.
  if (!(await stillSignedIn(dialogue.auth, account))) throw new Farewell('superseded');
  const unwatch = dialogue.auth.revocations.watch(account, () => call.hangUp());
  await call.handOver(mailbox).finally(unwatch);
}

function partingWords(error: unknown, auth: AuthContext, log: Logger): readonly Sound[] {
  if (error instanceof Farewell) return error.reason;
  if (error instanceof StoreUnavailable) auth.observer.outage(error);
  else log.error({ err: error }, 'the call failed');
  return ['unavailable', 'try-later'];
}
