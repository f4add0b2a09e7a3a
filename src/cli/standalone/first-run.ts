import { addAdministrator } from '../../admin/passwords.js';
import { addUser } from '../../admin/users.js';
import type { CredentialContext } from '../../auth/context.js';
import { ASTERISK_ROLE, admitAsterisk } from '../../postgres/asterisk-login.js';
import type { Database } from '../../postgres/database.js';
import { migrate } from '../../postgres/migrate.js';
import { COMMAND_LINE, withDatabase } from '../stores.js';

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
  auth: CredentialContext,
  database: Database,
  { branch, speech }: { branch: boolean; speech: boolean },
): Promise<FirstSecrets> {
  const used = await database.query('SELECT FROM vmgate.users UNION ALL SELECT FROM vmgate.retired_mailboxes LIMIT 1');
  if (used.length > 0) return {};
  const first = branch ? undefined : await addUser(database, auth.hasher, COMMAND_LINE, { extension: FIRST_MAILBOX });
  if (speech) await database.query('UPDATE vmgate.users SET voice_recognition = true');
  return {
    pin: first?.pin,
    password: await addAdministrator(auth, database, COMMAND_LINE, FIRST_ADMIN),
  };
}
