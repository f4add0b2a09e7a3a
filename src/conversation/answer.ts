import type { Logger } from 'pino';
import type { Account } from '../auth/account.js';
import type { AuthContext } from '../auth/context.js';
import { identifyCaller } from '../auth/identify-caller.js';
import { stillSignedIn } from '../auth/still-signed-in.js';
import { StoreUnavailable } from '../auth/stores.js';
import type { Call } from '../call/call.js';
import { CallEnded, type Sound } from '../call/line.js';
import { isChangeForced } from '../policy/standing.js';
import { changePinByChoice, changePinByForce } from './change-pin.js';
import { type Dialogue, Farewell, StarExit } from './dialogue.js';
import { type SignedIn, signInAtDropIn } from './drop-in.js';
import { enroll } from './enroll.js';
import { signInAtLogin } from './login.js';

const MENU_WAIT_MS = 3000;
/** Keeps a caller from holding the server's hashing threads with change after change. */
const MAX_MENU_VISITS = 5;

/** One call, from its arrival until it leaves vmgate's hands. When it resolves, nothing of the call is held. */
export async function answer(call: Call, auth: AuthContext, log: Logger): Promise<void> {
  try {
    const { origin, identity: recognised } = await identifyCaller(auth, call.callerId);
    const dialogue = { call, auth, log, origin, recognised };
    const { entryPoint } = call;
    const admission = await (entryPoint.is === 'login'
      ? signInAtLogin(dialogue)
      : signInAtDropIn(dialogue, entryPoint));
    admission.lease.ended.addEventListener('abort', () => call.hangUp());
    try {
      await serve(dialogue, admission);
    } finally {
      await admission.lease.release();
    }
  } catch (error) {
    if (error instanceof CallEnded) return;
    if (error instanceof StarExit) return call.exitBy('star');
    await call.announce(...partingWords(error, auth, log), 'goodbye').catch((late: unknown) => {
      if (!(late instanceof CallEnded)) throw late;
    });
  }
}

async function serve(dialogue: Dialogue, { account: signedIn, standing, vouched }: SignedIn): Promise<void> {
  const { call } = dialogue;
  let account = signedIn;
  if (account.extension === null) throw new Farewell('unavailable');
  const mailbox = { extension: account.extension, context: account.mailboxContext };

  const enrolls = account.enrollment !== null && !vouched;
  if (enrolls && account.enrollment === 'name') await call.say('welcome');
  if (standing.is === 'expiring') await call.say('expires-in', standing.days, standing.days === 1 ? 'day' : 'days');
  if (isChangeForced(standing)) account = await changePinByForce(dialogue, account, standing);
  if (enrolls) await enroll(dialogue, account, mailbox);
  if (call.entryPoint.is === 'login' || standing.is === 'expiring') account = await offerMenu(dialogue, account);

  // Asterisk is about to read the mailbox from PostgreSQL, and would wait in silence on one that is frozen.
  if (!(await stillSignedIn(dialogue.auth, account))) throw new Farewell('superseded');
  const unwatch = dialogue.auth.revocations.watch(account, () => call.hangUp());
  await call.handOver(mailbox).finally(unwatch);
}

/** Returns the account as it stands when the caller moves on. */
async function offerMenu(dialogue: Dialogue, signedIn: Account): Promise<Account> {
  let account = signedIn;
  for (let visits = 0; visits < MAX_MENU_VISITS; visits++) {
    const otherwise = { key: '1', afterMs: MENU_WAIT_MS } as const;
    if ((await dialogue.call.choose(['menu'], ['1', '4'], { otherwise })) !== '4') break;
    account = await changePinByChoice(dialogue, account);
  }
  return account;
}

function partingWords(error: unknown, auth: AuthContext, log: Logger): readonly Sound[] {
  if (error instanceof Farewell) return error.reason;
  if (error instanceof StoreUnavailable) auth.observer.outage(error);
  else log.error({ err: error }, 'the call failed');
  return ['unavailable', 'try-later'];
}
