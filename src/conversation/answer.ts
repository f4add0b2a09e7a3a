import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import type { Account } from '../auth/account.js';
import { type AuthContext, report } from '../auth/context.js';
import { identifyCaller } from '../auth/identify-caller.js';
import { stillSignedIn } from '../auth/sessions/still-signed-in.js';
import { StoreUnavailable } from '../auth/stores.js';
import type { Call } from '../call/call.js';
import { CallEnded, type Mailbox, type Sound } from '../call/line.js';
import type { SpeechRecogniser } from '../call/speech.js';
import { isChangeForced } from '../policy/standing.js';
import { changePinByChoice, changePinByForce } from './change-pin.js';
import { type Dialogue, Goodbye, Leave } from './dialogue.js';
import { type SignedIn, signInAtDropIn } from './drop-in.js';
import { enroll, isNewMailbox, setUpNewMailbox } from './enroll.js';
import { signInAtLogin } from './login.js';

const MENU_WAIT_MS = 1500;
/** Keeps a caller from holding the server's hashing threads with change after change. */
const MAX_MENU_VISITS = 5;

/** One call, from its arrival until it leaves vmgate's hands. When it resolves, nothing of the call is held. */
export async function answer(
  call: Call,
  auth: AuthContext,
  speech: SpeechRecogniser | null,
  log: Logger,
): Promise<void> {
  try {
    const dialogue = { call, auth, speech, log, ...(await identifyCaller(auth, call.callerId)) };
    const { entryPoint } = call;
    const admission = await (entryPoint.is === 'login'
      ? signInAtLogin(dialogue, entryPoint)
      : signInAtDropIn(dialogue, entryPoint));
    admission.lease.ended.addEventListener('abort', () => call.hangUp());
    try {
      await serve(dialogue, admission);
    } finally {
      await admission.lease.release();
    }
  } catch (error) {
    if (error instanceof CallEnded) return;
    if (error instanceof Leave) return call.exitBy(error.exit);
    await call.announce(...partingWords(error, auth, log), 'goodbye').catch((late: unknown) => {
      if (!(late instanceof CallEnded)) throw late;
    });
  }
}

async function serve(dialogue: Dialogue, signedIn: SignedIn): Promise<void> {
  const { call, auth } = dialogue;
  const { extension, mailboxContext: context } = signedIn.account;
  if (extension === null) throw new Goodbye('unavailable');
  const mailbox = { extension, context };
  call.useLanguageOf(mailbox);

  const account = await runStepsBeforeMailbox(dialogue, signedIn, mailbox);
  // Time has passed. Besides, Asterisk may read the mailbox from PostgreSQL, and would wait in silence on one that is frozen.
  if (account && !(await stillSignedIn(auth, account))) throw new Goodbye('superseded');
  const unwatch = auth.revocations.watch(account ?? signedIn.account, () => call.hangUp());
  const dialled = await call.handOver(mailbox).finally(unwatch);
  if (dialled === null) return;
  const { origin } = dialogue;
  report(auth, {
    key: randomUUID(),
    event: 'call_placed',
    reason: dialled,
    kind: null,
    account: signedIn.account,
    origin,
  });
}

/** Returns the account as it then stands, or null if there was nothing to say. */
async function runStepsBeforeMailbox(
  dialogue: Dialogue,
  signedIn: SignedIn,
  mailbox: Mailbox,
): Promise<Account | null> {
  const { call } = dialogue;
  const { standing, wantsChange } = signedIn;
  let { account } = signedIn;
  const isLogin = call.entryPoint.is === 'login';
  // Even with option s, as in Asterisk. It gives that caller nothing: anybody could have keyed such a PIN.
  if (await isNewMailbox(dialogue, account, mailbox)) {
    account = await setUpNewMailbox(dialogue, account, mailbox);
    return isLogin ? offerMenu(dialogue, account) : account;
  }
  if (signedIn.vouched || !(isLogin || wantsChange || account.enrollment || standing.is !== 'good')) return null;

  if (account.enrollment === 'name') await call.sayUnexpected('welcome');
  const warns = standing.is === 'expiring' && !wantsChange;
  if (warns) await call.announce('expires-in', standing.days, standing.days === 1 ? 'day' : 'days');
  if (isChangeForced(standing)) account = await changePinByForce(dialogue, account, standing);
  else if (wantsChange) account = await changePinByChoice(dialogue, account);
  if (account.enrollment) await enroll(dialogue, account, mailbox);
  // The menu leads to the messages, and `vmgate-authenticate` does not.
  return isLogin || (warns && call.entryPoint.is === 'voicemailmain') ? offerMenu(dialogue, account) : account;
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
  if (error instanceof Goodbye) return error.reason;
  if (error instanceof StoreUnavailable) auth.observer.outage(error);
  else log.error({ err: error }, 'the call failed');
  return ['unavailable', 'try-later'];
}
