/** Adding, changing and removing users. One user is a batch of one, so every door writes them as the importer does. */
import { randomUUID } from 'node:crypto';
import type { Hasher } from '../../auth/secrets/hasher.js';
import type { Transaction } from '../../postgres/database.js';
import { inviteUser } from '../credentials/invitations.js';
import { issuePin } from '../credentials/pins.js';
import { Refused } from '../refused.js';
import { addAlternates, dropOtherAlternates } from './alternates.js';
import { NoSuchUser } from './find.js';

/** Columns of `vmgate.users`. One that is left out stays as it is; for a new user, it comes from the template. */
export interface UserColumns {
  /** Such as `2001` or `2001@sales`. */
  readonly extension?: string | null;
  readonly mailbox_context?: string;
  /** A PBX defines the mailbox. */
  readonly mailbox_in_pbx?: boolean;
  readonly alias?: string;
  readonly first_name?: string;
  readonly last_name?: string;
  readonly email?: string | null;
  readonly pager?: string | null;
  readonly mailbox_options?: string;
  readonly needs_enrollment?: boolean;
  readonly voice_recognition?: boolean;
  readonly is_admin?: boolean;
  readonly is_helpdesk?: boolean;
  readonly directory?: boolean;
  readonly active?: boolean;
}

export interface UserRow extends UserColumns {
  readonly id: string;
}

export interface NewUserRow extends UserRow {
  readonly template?: string | null;
}

const INSERT = `
  INSERT INTO vmgate.users (id, extension, alias, first_name, last_name, email, pager, mailbox_options, active, template,
    mailbox_context, needs_enrollment, voice_recognition, mailbox_in_pbx, is_admin, is_helpdesk, directory)
  SELECT id, extension, alias, coalesce(first_name, ''), coalesce(last_name, ''), email, pager, coalesce(mailbox_options, ''),
    coalesce(active, true), template, mailbox_context, needs_enrollment, voice_recognition, coalesce(mailbox_in_pbx, false),
    coalesce(is_admin, false), coalesce(is_helpdesk, false), coalesce(directory, false)
  FROM jsonb_to_recordset($1) AS r (id uuid, extension text, alias text, first_name text, last_name text, email text, pager text,
    mailbox_options text, active boolean, template text, mailbox_context text, needs_enrollment boolean, voice_recognition boolean,
    mailbox_in_pbx boolean, is_admin boolean, is_helpdesk boolean, directory boolean)`;

/** They have no PIN yet. */
export async function insertUsers(transaction: Transaction, users: readonly NewUserRow[]): Promise<void> {
  if (users.length > 0) await transaction.query(INSERT, [JSON.stringify(users)]);
}

export async function updateUsers(transaction: Transaction, users: readonly UserRow[]): Promise<void> {
  // Triggers act on a column that is merely named: `active` restarts an idle user's count. So each names only its own.
  const byColumns = new Map<string, UserRow[]>();
  for (const user of users) {
    const names = Object.entries(user).flatMap(([name, value]) => (name === 'id' || value === undefined ? [] : [name]));
    if (names.length > 0) byColumns.set(String(names), [...(byColumns.get(String(names)) ?? []), user]);
  }
  for (const [names, alike] of byColumns) {
    const update = `UPDATE vmgate.users u SET (${names}) = (SELECT ${names} FROM jsonb_populate_record(u, r))
      FROM jsonb_array_elements($1) AS r WHERE u.id = (r ->> 'id')::uuid`;
    await transaction.query(update, [JSON.stringify(alike)]);
  }
}

export interface UserChange extends UserColumns {
  /** All of them. */
  readonly alternates?: readonly string[];
}

export interface NewUser extends UserChange {
  readonly extension: string;
  readonly template?: string;
  /** Mail them a link by which to choose their PIN. */
  readonly invite?: boolean;
}

/** Resolves to the new user's id and one-time PIN. */
export async function addUser(
  transaction: Transaction,
  hasher: Hasher | null,
  { alternates = [], invite, ...columns }: NewUser,
): Promise<{ id: string; pin: string }> {
  const id = randomUUID();
  await insertUsers(transaction, [{ ...columns, id }]);
  const pin = await issuePin(transaction, hasher, id);
  if (alternates.length > 0) await addAlternates(transaction, [{ id, alternates }]);
  if (invite) await inviteUser(transaction, id);
  return { id, pin };
}

/** Null for a user without a mailbox. */
async function spoolFolderOf(transaction: Transaction, id: string): Promise<string | null> {
  const select = `SELECT 'voicemail/' || mailbox_context || '/' || extension AS folder FROM vmgate.users WHERE id = $1`;
  const [user] = await transaction.query<{ folder: string | null }>(select, [id]);
  if (!user) throw new NoSuchUser();
  return user.folder;
}

/** Resolves to the spool folder that the user has left, if any. */
export async function changeUser(
  transaction: Transaction,
  id: string,
  { alternates, ...columns }: UserChange,
): Promise<string | null> {
  const wanted = alternates ? [{ id, alternates }] : [];
  const before = await spoolFolderOf(transaction, id);
  await dropOtherAlternates(transaction, wanted);
  await updateUsers(transaction, [{ ...columns, id }]);
  const after = await spoolFolderOf(transaction, id);
  if (alternates?.length && !after) throw new Refused('alternate extensions need a primary extension');
  await addAlternates(transaction, wanted);
  return before === after ? null : before;
}

export interface RemovedUser {
  readonly extension: string | null;
  readonly alias: string;
  readonly mailbox_context: string;
  /** The PBX still has the mailbox. */
  readonly inPbx: boolean;
}

export async function removeUser(transaction: Transaction, id: string): Promise<RemovedUser> {
  const [removed] = await transaction.query<RemovedUser>(
    `DELETE FROM vmgate.users WHERE id = $1 RETURNING extension, alias, mailbox_context,
       mailbox_in_pbx AND NOT EXISTS (SELECT FROM vmgate._pbx_mailboxes WHERE user_id = $1 AND removed_at IS NOT NULL) AS "inPbx"`,
    [id],
  );
  if (!removed) throw new NoSuchUser();
  return removed;
}
