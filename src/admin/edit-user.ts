import type { Origin } from '../auth/account.js';
import type { Database, Queryable } from '../postgres/database.js';
import { addAlternates, dropOtherAlternates, splitNumbers } from './alternates.js';
import { type FormValues, wasEdited, writeFields } from './editable.js';
import { ownedByPbx, pbxMailboxOf } from './pbx-mailbox.js';
import { Refused } from './refused.js';
import { NoSuchUser } from './users.js';

interface MailboxFolder {
  readonly extension: string | null;
  readonly folder: string | null;
}

async function mailboxOf(transaction: Queryable, id: string): Promise<MailboxFolder> {
  const select = `SELECT extension, 'voicemail/' || mailbox_context || '/' || extension AS folder FROM vmgate.users WHERE id = $1`;
  const [mailbox] = await transaction.query<MailboxFolder>(select, [id]);
  if (!mailbox) throw new NoSuchUser();
  return mailbox;
}

/** Saves a user's columns and their `alternates` together. Resolves to the spool folder that they have left, if any. */
export function saveUser(database: Database, origin: Origin, id: string, values: FormValues): Promise<string | null> {
  return database.transaction(origin, async (transaction) => {
    const alternates = splitNumbers(values.alternates ?? '');
    if (!alternates)
      throw new Refused('put commas between the alternate extensions, or write one number without spaces');
    const wanted = wasEdited(values, 'alternates') ? [{ id, alternates }] : [];

    if (ownedByPbx(await pbxMailboxOf(transaction, id)).some((name) => wasEdited(values, name)))
      throw new Refused('nothing was saved, as the PBX owns a field that you changed. Change it there');

    const before = await mailboxOf(transaction, id);
    await dropOtherAlternates(transaction, wanted);
    await writeFields(transaction, 'users', [id], values);
    const after = await mailboxOf(transaction, id);
    if (alternates.length > 0 && !after.extension) throw new Refused('alternate extensions need a primary extension');
    await addAlternates(transaction, wanted);
    return before.folder === after.folder ? null : before.folder;
  });
}
