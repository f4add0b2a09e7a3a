import type { Account } from '../auth/account.js';
import type { Mailbox, Recording, RecordingSlot, Sound } from '../call/line.js';
import { type Dialogue, Goodbye } from './dialogue.js';

const MAX_SECONDS: Readonly<Record<RecordingSlot, number>> = { name: 15, greeting: 90 };
const MAX_TAKES = 10;
const MAX_LISTENS = 10;

/** Each step is committed as it ends, so the next sign-in resumes where a hang-up left off. */
export async function enroll(dialogue: Dialogue, account: Account, mailbox: Mailbox): Promise<void> {
  const { call, auth, origin, log } = dialogue;
  if (account.enrollment === 'name') {
    await offerRecording(dialogue, mailbox, 'name');
    await auth.accounts.advanceEnrollment(account, 'greeting', origin);
  }
  await offerRecording(dialogue, mailbox, 'greeting');
  await auth.accounts.advanceEnrollment(account, null, origin);
  log.info({ extension: account.extension }, 'enrolled');
  await call.say('enrolled');
}

async function offerRecording(dialogue: Dialogue, mailbox: Mailbox, slot: RecordingSlot): Promise<void> {
  const { call } = dialogue;
  for (let takes = 0, offer = true; takes < MAX_TAKES; takes++) {
    if (offer && (await insistOn(dialogue, [`offer-${slot}`], ['1', '#', '*'])) !== '1') return;
    await call.say(`record-${slot}`);
    const recording = await call.record(MAX_SECONDS[slot]);
    if (typeof recording === 'string') {
      offer = true;
      await call.say(recording === 'failed' ? 'not-saved' : 'nothing-recorded');
      continue;
    }
    const verdict = await review(dialogue, recording);
    if (verdict === 'skip') return;
    if (verdict === 'accept' && (await call.keep(recording, mailbox, slot))) return call.say('saved');
    offer = verdict === 'accept';
    if (offer) await call.say('not-saved');
  }
  throw new Goodbye();
}

async function review(dialogue: Dialogue, recording: Recording): Promise<'accept' | 'redo' | 'skip'> {
  for (let listens = 0; listens < MAX_LISTENS; listens++) {
    const key = await insistOn(dialogue, ['review', 'to-cancel'], ['1', '2', '3', '*']);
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
