import { addAdministrator } from '../../admin/users/administrators.js';
import { addUser } from '../../admin/users/users.js';
import type { CredentialContext } from '../../auth/context.js';
import { ASTERISK_ROLE, admitAsterisk } from '../../postgres/asterisk-login.js';
import type { Transaction } from '../../postgres/database.js';
import { migrate } from '../../postgres/migrate.js';
import { withDatabase } from '../stores.js';

export const FIRST_MAILBOX = '1001';
export const FIRST_ADMIN = 'admin';

/** What the first run has made. Both are one-time secrets. */
export interface FirstSecrets {
  readonly pin?: string;
  readonly password?: string | null;
}

export async function prepareDatabase(url: string, asteriskPassword: string, imap: boolean): Promise<void> {
  await migrate(url);
  await withDatabase(async (database) => {
    await admitAsterisk(database, { user: ASTERISK_ROLE, password: asteriskPassword });
    await database.query('UPDATE vmgate.settings SET imap_copy_domain = $1', [imap ? 'imap.invalid' : null]);
  }, url);
}

/** Adds nobody if this database has ever had a user. A branch's mailboxes all come from its centre. */
export async function addFirstUsers(
  transaction: Transaction,
  auth: CredentialContext,
  { branch, speech }: { branch: boolean; speech: boolean },
): Promise<FirstSecrets> {
  const used = await transaction.query(
    'SELECT FROM vmgate.users UNION ALL SELECT FROM vmgate.retired_mailboxes LIMIT 1',
  );
  if (used.length > 0) return {};
  const user = { extension: FIRST_MAILBOX, voice_recognition: speech };
  return {
    pin: branch ? undefined : (await addUser(transaction, auth.hasher, user)).pin,
    password: await addAdministrator(transaction, auth, FIRST_ADMIN),
  };
}
