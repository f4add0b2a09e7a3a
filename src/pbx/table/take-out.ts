import { keyOf, type Mailbox, nameOf } from '../../call/line.js';
import type { AsteriskCli } from '../console.js';
import type { SiteMailbox } from '../files/voicemail.js';
import { blankRows, HOW_TO_ALLOW, pinsIn } from './passwords.js';
import type { Table } from './table.js';

/** Takes the PINs out of these rows, whose hashes must have been committed. Throws if any stays. */
export async function takeOutOfTable(
  { asterisk, table }: { readonly asterisk: AsteriskCli; readonly table: Table | null },
  rows: readonly SiteMailbox[],
  users: { pinsAreGone(mailboxes: readonly Mailbox[]): Promise<void> },
  signal?: AbortSignal,
): Promise<void> {
  if (!table) return;
  const left = await blankRows(table.mapping, asterisk, pinsIn(rows), signal);
  const keys = new Set(left.map(keyOf));
  await users.pinsAreGone(rows.filter((row) => !row.shadowedBy && !keys.has(keyOf(row))));
  if (!left[0]) return;
  const which = `${nameOf(left[0])}${left.length > 1 ? ` and ${left.length - 1} more` : ''}`;
  throw new Error(`Asterisk could not take the PIN of ${which} out of the ${table.place}. ${HOW_TO_ALLOW}`);
}
