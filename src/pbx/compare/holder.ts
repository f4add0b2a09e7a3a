/** Whether a mailbox is still the same person's. The PBX does not say, so any doubt makes it someone else's. */
import type { MailboxFields } from '../files/mailbox-fields.js';
import type { KnownUser } from './users.js';

/** `none` if the mailbox had no folder in the spool to lose. */
export type FolderFate = 'same' | 'deleted' | 'none';

/** "Sample, Sam" is Sam Sample. */
export const plainName = (name: string): string =>
  name
    .toLowerCase()
    .split(/[\s,"]+/)
    .filter(Boolean)
    .sort()
    .join(' ');

/** What the PBX may last have said of the user. */
const earlier = (user: KnownUser): Partial<MailboxFields>[] =>
  user.seen ? [user.seen] : [user, ...(user.adoptedAs ? [user.adoptedAs] : [])];

export const hasOtherName = (user: KnownUser, { name }: MailboxFields): boolean =>
  earlier(user).every((was) => was.name !== name && plainName(was.name ?? '') !== plainName(name));

function hasOtherAddress(user: KnownUser, { email }: MailboxFields): boolean {
  const now = email.toLowerCase().split('|');
  const isGone = (was: string): boolean => was !== '' && !was.split('|').some((each) => now.includes(each));
  return email !== '' && earlier(user).every((was) => isGone(was.email?.toLowerCase() ?? ''));
}

export interface Signs {
  readonly fields: MailboxFields;
  /** The placeholder has gone, and not because an old copy of the file has come back. */
  readonly isRetyped: boolean;
  /** That PIN is the one that they have just chosen, which FreePBX's user portal sends again with a new address. */
  readonly isRepeated: boolean;
  readonly folder: () => FolderFate;
  readonly isFreePbx: boolean;
}

export function hasChangedHands(user: KnownUser, signs: Signs): boolean {
  const { fields, isRetyped, isRepeated, folder, isFreePbx } = signs;
  if (!isRetyped && !user.isRemoved && !user.seen?.isRestored) return false;
  if (hasOtherName(user, fields) || (hasOtherAddress(user, fields) && !isRepeated)) return true;
  if (!isRetyped) return false;
  // FreePBX edits a mailbox by removing and adding it. Only when it deletes one does it delete the folder too.
  return folder() === 'deleted' || (user.isRemoved && !(isFreePbx && folder() === 'same'));
}
