/** Finds mailboxes as `app_voicemail` does: by their own number, within the context that the dialplan gave. */
import type { Identity } from '../auth/account.js';
import { type DropIn, isName } from '../call/entry-point.js';
import type { Dialogue } from './dialogue.js';
import type { RequestedMailbox } from './pin-prompt.js';

/** A number this long is an outside one. */
const OUTSIDE_NUMBER = /^\d{7,}$/;
/** Stands for any text that is no mailbox's name, so that none of it is stored. */
const UNREADABLE = 'unreadable';

const exists = ({ identity }: RequestedMailbox): boolean => identity.by !== 'nobody';

/** `nobody` if there is no such mailbox within reach, so that a guess at it is never charged to a real one. */
export async function findMailbox(dialogue: Dialogue, { context }: DropIn, number: string): Promise<RequestedMailbox> {
  const byNumber = (value: string, within: string | null): Promise<RequestedMailbox | null> =>
    withinReach(dialogue, within, { by: 'number', value }, value);
  if (!isName(number)) return unknownMailbox(dialogue, UNREADABLE);
  const direct = await byNumber(number, context);
  const alias = direct ? null : await dialogue.call.aliasOf(number, context);
  const found = direct ?? (alias && (await byNumber(alias.extension, alias.context)));
  return found ?? unknownMailbox(dialogue, `${number}@${context ?? 'default'}`);
}

async function unknownMailbox({ auth }: Dialogue, name: string): Promise<RequestedMailbox> {
  const identity: Identity = { by: 'nobody', value: name };
  return { identity, lookup: await auth.accounts.lookUp(identity, 'pin') };
}

/** The mailbox of the caller's own number, which may be an alternate extension. */
export async function callersMailbox(dialogue: Dialogue, dropIn: DropIn): Promise<RequestedMailbox> {
  const recognised = await dialogue.lookUpCaller();
  const found = recognised && (await withinReach(dialogue, dropIn.context, recognised));
  return found ?? findMailbox(dialogue, dropIn, dialogue.call.number);
}

export interface NamedMailbox {
  /** Null if the caller is to key one. */
  readonly wanted: RequestedMailbox | null;
  /** It is the very mailbox that the dialplan wrote, and exists. */
  readonly isExact?: boolean;
  /** The dialplan passed on the number of a phone that has no mailbox, so its caller may ask for another. */
  readonly isGuest?: boolean;
}

/** Given a mailbox that does not exist, `VoiceMailMain` asks for another. Here that is so only where it reveals nothing. */
export async function namedMailbox(dialogue: Dialogue, dropIn: DropIn): Promise<NamedMailbox> {
  const { mailbox } = dropIn;
  if (dropIn.isMalformed) return { wanted: await unknownMailbox(dialogue, UNREADABLE) };
  if (mailbox === null) return { wanted: null };
  const wanted = await findMailbox(dialogue, dropIn, mailbox);
  if (exists(wanted)) return { wanted, isExact: true };
  if (dropIn.is === 'authenticate') return { wanted };

  const isNumber = /^\d+$/.test(mailbox);
  if (mailbox !== dialogue.call.number) return { wanted: isNumber ? wanted : null };
  const own = await callersMailbox(dialogue, dropIn);
  if (exists(own)) return { wanted: own };
  // Where `*` leads elsewhere, it cannot be the way to ask for another mailbox.
  const isInside = isNumber && !OUTSIDE_NUMBER.test(mailbox) && dialogue.call.callerId !== '';
  return { wanted: isInside && !dropIn.hasStarExit ? wanted : null, isGuest: true };
}

async function withinReach(
  { auth, call }: Dialogue,
  context: string | null,
  identity: Identity,
  extension?: string,
): Promise<RequestedMailbox | null> {
  const lookup = await auth.accounts.lookUp(identity, 'pin');
  const { account } = lookup;
  if (!account?.extension || account.extension !== (extension ?? account.extension)) return null;
  const isThere = account.mailboxContext.toLowerCase() === (context ?? 'default').toLowerCase();
  if (!isThere && !(await call.findsElsewhere(account.extension, context))) return null;
  return { identity: { by: 'id', value: account.id }, lookup };
}
