/** Finds mailboxes as `app_voicemail` does: by their own name, within the context that the dialplan gave. */
import type { Account, Identity } from '../auth/account.js';
import { type DropIn, isName } from '../call/entry-point.js';
import type { Dialogue } from './dialogue.js';
import type { RequestedMailbox } from './pin-prompt.js';

/** A number this long is an outside one. */
const OUTSIDE_NUMBER = /^\d{7,}$/;
/** Stands for any text that is no mailbox's name, so that none of it is stored. */
const UNREADABLE = 'unreadable';

const exists = ({ identity }: RequestedMailbox): boolean => identity.by !== 'nobody';

/** `nobody` if there is no such mailbox within reach, so that a guess at it is never charged to a real one. */
export async function findMailbox(dialogue: Dialogue, { context }: DropIn, name: string): Promise<RequestedMailbox> {
  if (!isName(name)) return unknownMailbox(dialogue, UNREADABLE);
  const direct = await openedBy(dialogue, name, context);
  const alias = direct ? null : await dialogue.call.aliasOf(name, context);
  const found = direct ?? (alias && (await openedBy(dialogue, alias.extension, alias.context)));
  return found ?? unknownMailbox(dialogue, `${name}@${context ?? 'default'}`);
}

/** At `vmgate-login`. Under `searchcontexts` Asterisk would open a namesake in its place, so then it does not exist. */
export async function loginMailbox(dialogue: Dialogue, identity: Identity): Promise<RequestedMailbox> {
  const lookup = await dialogue.auth.accounts.lookUp(identity, 'pin');
  const { account } = lookup;
  if (!account?.sharesExtension) return { identity, lookup };
  return (await ifOpened(dialogue, account, account.mailboxContext)) ?? unknownMailbox(dialogue, identity.value);
}

async function unknownMailbox({ auth }: Dialogue, name: string): Promise<RequestedMailbox> {
  const identity: Identity = { by: 'nobody', value: name };
  return { identity, lookup: await auth.accounts.lookUp(identity, 'pin') };
}

/** The mailbox of the caller's own number, which may be an alternate extension. */
export async function callersMailbox(dialogue: Dialogue, dropIn: DropIn): Promise<RequestedMailbox> {
  const { context } = dropIn;
  const recognised = (await dialogue.lookUpCaller(context ?? 'default')) ?? (await dialogue.lookUpCaller(null));
  const account = recognised && (await dialogue.auth.accounts.lookUp(recognised, 'pin')).account;
  const found = account && (await ifOpened(dialogue, account, context));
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

/** The mailbox that Asterisk opens when it is asked for this one. With `searchcontexts`, that may be in another context. */
async function openedBy(
  { auth, call }: Dialogue,
  name: string,
  context: string | null,
): Promise<RequestedMailbox | null> {
  let lookup = await auth.accounts.lookUp({ by: 'mailbox', value: `${name}@${context ?? 'default'}` }, 'pin');
  if (!lookup.account || lookup.account.sharesExtension) {
    const anywhere = await auth.accounts.lookUp({ by: 'search', value: name }, 'pin');
    // Where no context is given, the one in `default` is as good as any, unless Asterisk's files have another.
    const asked = lookup.account?.mailboxContext ?? context;
    if (anywhere.account?.id !== lookup.account?.id && (await call.findsElsewhere(name, asked))) lookup = anywhere;
  }
  return lookup.account && { identity: { by: 'id', value: lookup.account.id }, lookup };
}

/** This user's mailbox, if it is the one that its name opens in this context. */
async function ifOpened(
  dialogue: Dialogue,
  account: Account,
  context: string | null,
): Promise<RequestedMailbox | null> {
  const opened = account.extension === null ? null : await openedBy(dialogue, account.extension, context);
  return opened?.identity.value === account.id ? opened : null;
}
