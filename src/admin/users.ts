import type { Account, Origin } from '../auth/account.js';
import type { Hasher } from '../auth/secrets/hasher.js';
import type { AccountStore } from '../auth/stores.js';
import type { CredentialKind } from '../policy/rule.js';
import { type Database, only, type Queryable } from '../postgres/database.js';
import { addAlternates } from './alternates.js';
import { inviteUser } from './credentials/invitations.js';
import { issuePin } from './pins.js';

export interface NewUser {
  /** Such as `2001` or `2001@sales`. */
  readonly extension: string;
  readonly firstName?: string;
  readonly lastName?: string;
  readonly alias?: string;
  readonly email?: string;
  readonly template?: string;
  readonly alternates?: readonly string[];
  /** Mail them a link by which to choose their PIN. */
  readonly invite?: boolean;
}

export class NoSuchUser extends Error {
  constructor() {
    // What was asked for is not repeated: it could be a PIN in the wrong place.
    super('no user has that extension or alias');
  }
}

/** Resolves to the new user's id and one-time PIN. */
export function addUser(
  database: Database,
  hasher: Hasher | null,
  origin: Origin,
  user: NewUser,
): Promise<{ id: string; pin: string }> {
  const { extension, firstName = '', lastName = '', alias, email, template, alternates = [] } = user;
  return database.transaction(origin, async (transaction) => {
    const { id } = only(
      await transaction.query<{ id: string }>(
        `INSERT INTO vmgate.users (extension, first_name, last_name, alias, email, template)
         VALUES ($1, $2, $3, $4, $5, $6) RETURNING id`,
        [extension, firstName, lastName, alias, email, template],
      ),
    );
    const pin = await issuePin(transaction, hasher, id);
    if (alternates.length > 0) await addAlternates(transaction, [{ id, alternates }]);
    if (user.invite) await inviteUser(transaction, id);
    return { id, pin };
  });
}

/** A number is a mailbox before it is an alias. A word is an alias first, so that a new mailbox never takes its meaning. */
export async function userIdOf(database: Queryable, who: string): Promise<string> {
  const aliased =
    'SELECT id FROM vmgate.users WHERE lower(alias) = lower($1) AND lower(extension) IS DISTINCT FROM lower($1)';
  const select = `SELECT coalesce((${aliased} AND $1 !~ '^[0-9]+$'), vmgate._find_mailbox($1), (${aliased})) AS id`;
  const { id } = only(await database.query<{ id: string | null }>(select, [who]));
  if (!id) throw new NoSuchUser();
  return id;
}

export async function accountOf(accounts: AccountStore, id: string, kind: CredentialKind): Promise<Account> {
  const { account } = await accounts.lookUp({ by: 'id', value: id }, kind);
  if (!account) throw new NoSuchUser();
  return account;
}

export interface RemovedUser {
  readonly extension: string | null;
  readonly alias: string;
  readonly mailbox_context: string;
  /** The PBX still has the mailbox. */
  readonly inPbx: boolean;
}

export function removeUser(database: Database, origin: Origin, id: string): Promise<RemovedUser> {
  return database.transaction(origin, async (transaction) => {
    const [removed] = await transaction.query<RemovedUser>(
      `DELETE FROM vmgate.users WHERE id = $1 RETURNING extension, alias, mailbox_context,
         mailbox_in_pbx AND NOT EXISTS (SELECT FROM vmgate._pbx_mailboxes WHERE user_id = $1 AND removed_at IS NOT NULL) AS "inPbx"`,
      [id],
    );
    if (!removed) throw new NoSuchUser();
    return removed;
  });
}

export async function setActive(database: Database, origin: Origin, id: string, active: boolean): Promise<void> {
  await database.transaction(origin, (transaction) =>
    transaction.query('UPDATE vmgate.users SET active = $2 WHERE id = $1', [id, active]),
  );
}

export const sendInvitation = (database: Database, origin: Origin, id: string): Promise<void> =>
  database.transaction(origin, (transaction) => inviteUser(transaction, id));

export async function unlockUser(database: Database, origin: Origin, id: string): Promise<void> {
  await database.transaction(origin, (transaction) => transaction.query('SELECT vmgate._unlock($1)', [id]));
}

/** Lifts only what a help desk may, and is refused if that is nothing. Resolves to the name of what stays locked, if anything. */
export function unlockForHelpDesk(
  database: Database,
  origin: Origin,
  id: string,
  kinds: readonly CredentialKind[] = ['pin', 'password'],
): Promise<string | null> {
  const select = 'SELECT vmgate._unlock_for_help_desk($1, $2) AS kept';
  return database.transaction(
    origin,
    async (transaction) => only(await transaction.query<{ kept: string | null }>(select, [id, kinds])).kept,
  );
}

/** Resolves to the new one-time PIN. */
export function resetPin(database: Database, hasher: Hasher | null, origin: Origin, mailbox: string): Promise<string> {
  return database.transaction(origin, async (transaction) => {
    const { id } = only(await transaction.query<{ id: string }>('SELECT vmgate.user_id($1) AS id', [mailbox]));
    return issuePin(transaction, hasher, id, true);
  });
}

export interface UserMailbox {
  readonly extension: string;
  readonly context: string;
  /** Asterisk defines it in its own files. */
  readonly inPbx: boolean;
  readonly options: string;
}

export function allMailboxes(database: Queryable): Promise<UserMailbox[]> {
  return database.query<UserMailbox>(
    `SELECT extension, mailbox_context AS context, mailbox_in_pbx AS "inPbx", mailbox_options AS options
     FROM vmgate.users WHERE extension IS NOT NULL
       AND NOT EXISTS (SELECT FROM vmgate._pbx_mailboxes WHERE user_id = id AND removed_at IS NOT NULL AND mailbox_in_pbx) ORDER BY extension`,
  );
}
