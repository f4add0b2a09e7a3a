/** Finds mailboxes as `app_voicemail` does: by their own number, within the context that the dialplan gave. */
import type { Identity } from '../auth/account.js';
import type { DropIn } from '../call/entry-point.js';
import type { Dialogue } from './dialogue.js';

/** A number this long is an outside one. */
const OUTSIDE_NUMBER = /^\d{7,}$/;

/** `nobody` if there is no such mailbox within reach, so that a guess at it is never charged to a real one. */
export async function findMailbox(dialogue: Dialogue, { context }: DropIn, number: string): Promise<Identity> {
  const found = await withinReach(dialogue, context, { by: 'number', value: number }, number);
  return found ?? { by: 'nobody', value: `${number}@${context ?? 'default'}` };
}

/** The mailbox of the caller's own number, which may be an alternate extension. */
export async function callersMailbox(dialogue: Dialogue, dropIn: DropIn): Promise<Identity> {
  const { recognised, call } = dialogue;
  const found = recognised && (await withinReach(dialogue, dropIn.context, recognised));
  return found ?? findMailbox(dialogue, dropIn, call.callerId);
}

export interface NamedMailbox {
  /** Null if the caller is to key one. */
  readonly identity: Identity | null;
  /** It is the very mailbox that the dialplan wrote, and exists. */
  readonly isExact: boolean;
  /** The dialplan passed on the number of a phone that has no mailbox, so its caller may ask for another. */
  readonly isGuest: boolean;
}

/** Given a mailbox that does not exist, `VoiceMailMain` asks for another. Here that is so only where it reveals nothing. */
export async function namedMailbox(dialogue: Dialogue, dropIn: DropIn): Promise<NamedMailbox> {
  const { mailbox } = dropIn;
  const plain = { isExact: false, isGuest: false };
  if (mailbox === null) return { ...plain, identity: null };
  const identity = await findMailbox(dialogue, dropIn, mailbox);
  if (identity.by !== 'nobody') return { ...plain, identity, isExact: true };
  if (dropIn.is === 'authenticate') return { ...plain, identity };

  const isNumber = /^\d+$/.test(mailbox);
  if (mailbox !== dialogue.call.callerId) return { ...plain, identity: isNumber ? identity : null };
  const own = await callersMailbox(dialogue, dropIn);
  if (own.by !== 'nobody') return { ...plain, identity: own };
  return { ...plain, identity: isNumber && !OUTSIDE_NUMBER.test(mailbox) ? identity : null, isGuest: true };
}

async function withinReach(
  { auth, call }: Dialogue,
  context: string | null,
  identity: Identity,
  extension?: string,
): Promise<Identity | null> {
  const { account } = await auth.accounts.lookUp(identity, 'pin');
  if (!account?.extension || account.extension !== (extension ?? account.extension)) return null;
  const isThere = account.mailboxContext.toLowerCase() === (context ?? 'default').toLowerCase();
  return isThere || (await call.findsElsewhere(account.extension, context)) ? { by: 'id', value: account.id } : null;
}
