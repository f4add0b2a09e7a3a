/** Setting up a mailbox: vmgate's own enrollment, and what `forcename` and `forcegreetings` require. */
import { type Account, mailboxNameOf } from '../auth/account.js';
import type { Mailbox, Recording, RecordingSlot, Sound } from '../call/line.js';
import { ownChoice, SETUP_SETTINGS, type SetupSetting } from '../call/voicemail-settings.js';
import { changePinByForce } from './change-pin.js';
import { type Dialogue, Goodbye } from './dialogue.js';

const MAX_SECONDS: Readonly<Record<RecordingSlot, number>> = { name: 15, greeting: 90, busy: 90 };
const REQUIRED_BY: Readonly<Record<SetupSetting, readonly RecordingSlot[]>> = {
  forcename: ['name'],
  forcegreetings: ['greeting', 'busy'],
};
const MAX_TAKES = 10;
const MAX_LISTENS = 10;
/** A caller who must record is not asked first, so this is what ends the call of one who has walked away. */
const MAX_EMPTY_TAKES = 3;

/** Each step is committed as it ends, so the next sign-in resumes where a hang-up left off. */
export async function enroll(dialogue: Dialogue, account: Account, mailbox: Mailbox): Promise<void> {
  const { call, auth, origin } = dialogue;
  const required = await requiredOf(dialogue, account);
  const step = (slot: 'name' | 'greeting'): Promise<void> =>
    required.includes(slot) ? requireRecording(dialogue, mailbox, slot) : offerRecording(dialogue, mailbox, slot);
  if (account.enrollment === 'name') {
    await step('name');
    await auth.accounts.advanceEnrollment(account, 'greeting', origin);
  }
  await step('greeting');
  if (required.includes('busy')) await requireRecording(dialogue, mailbox, 'busy');
  await finish(dialogue, account);
  await call.say('enrolled');
}

/** To `app_voicemail`, a mailbox is new if it has recordings to make and its PIN is its own number. */
export async function isNewMailbox(dialogue: Dialogue, account: Account, { extension }: Mailbox): Promise<boolean> {
  const { secret, rule, mustChange, cannotChange, managedBy } = account.credential;
  // The rule against trivial PINs lets such a one in only to be changed, which spares everybody else a hash.
  if (!secret || cannotChange || managedBy || (rule.trivialCheck && !mustChange)) return false;
  if ((await requiredOf(dialogue, account)).length === 0) return false;
  return dialogue.auth.hasher.recognises(account.id, secret.hash, extension);
}

/** The PIN comes last, so that a caller who hangs up is still new. Returns the account as it then stands. */
export async function setUpNewMailbox(dialogue: Dialogue, account: Account, mailbox: Mailbox): Promise<Account> {
  await dialogue.call.sayUnexpected('welcome');
  for (const slot of await requiredOf(dialogue, account)) await requireRecording(dialogue, mailbox, slot);
  if (account.enrollment) await finish(dialogue, account);
  return changePinByForce(dialogue, account, { is: 'must_change' });
}

async function requiredOf({ call }: Dialogue, { mailboxOptions }: Account): Promise<RecordingSlot[]> {
  const general = await call.voicemailSettings();
  return SETUP_SETTINGS.flatMap((name) =>
    (ownChoice(mailboxOptions, name) ?? general[name]) ? REQUIRED_BY[name] : [],
  );
}

async function finish({ auth, origin, log }: Dialogue, account: Account): Promise<void> {
  await auth.accounts.advanceEnrollment(account, null, origin);
  log.info({ extension: mailboxNameOf(account) }, 'enrolled');
}

async function offerRecording(dialogue: Dialogue, mailbox: Mailbox, slot: 'name' | 'greeting'): Promise<void> {
  for (let takes = 0, offer = true; takes < MAX_TAKES; takes++) {
    if (offer && (await insistOn(dialogue, [`offer-${slot}`], ['1', '#', '*'])) !== '1') return;
    const outcome = await take(dialogue, mailbox, slot, true);
    if (outcome === 'kept' || outcome === 'skip') return;
    offer = outcome === 'empty';
  }
  throw new Goodbye();
}

/** Returns only once the mailbox has this recording. */
async function requireRecording(dialogue: Dialogue, mailbox: Mailbox, slot: RecordingSlot): Promise<void> {
  if (await dialogue.call.hasRecording(mailbox, slot)) return;
  for (let takes = 0, empty = 0; takes < MAX_TAKES && empty < MAX_EMPTY_TAKES; takes++) {
    const outcome = await take(dialogue, mailbox, slot, false);
    if (outcome === 'kept') return;
    if (outcome === 'empty') empty++;
  }
  throw new Goodbye();
}

/** `empty` if nothing was said, or it could not be saved. */
async function take(
  dialogue: Dialogue,
  mailbox: Mailbox,
  slot: RecordingSlot,
  maySkip: boolean,
): Promise<'kept' | 'empty' | 'redo' | 'skip'> {
  const { call } = dialogue;
  await call.say(`record-${slot}`);
  const recording = await call.record(MAX_SECONDS[slot]);
  if (typeof recording === 'string') {
    await call.say(recording === 'failed' ? 'not-saved' : 'nothing-recorded');
    return 'empty';
  }
  const verdict = await review(dialogue, recording, maySkip);
  if (verdict !== 'accept') return verdict;
  const isKept = await call.keep(recording, mailbox, slot);
  await call.say(isKept ? 'saved' : 'not-saved');
  return isKept ? 'kept' : 'empty';
}

async function review(dialogue: Dialogue, recording: Recording, maySkip: boolean): Promise<'accept' | 'redo' | 'skip'> {
  for (let listens = 0; listens < MAX_LISTENS; listens++) {
    const key = await (maySkip
      ? insistOn(dialogue, ['review', 'to-cancel'], ['1', '2', '3', '*'])
      : insistOn(dialogue, ['review'], ['1', '2', '3']));
    if (key !== '2') return ({ 1: 'accept', 3: 'redo', '*': 'skip' } as const)[key];
    await dialogue.call.say(recording);
  }
  throw new Goodbye();
}

async function insistOn<const Key extends string>({ call }: Dialogue, question: Sound[], choices: Key[]): Promise<Key> {
  const key = await call.choose(question, choices);
  if (key === null) throw new Goodbye();
  return key;
}
