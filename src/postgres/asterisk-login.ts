import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import pg from 'pg';
import { parseIntoClientConfig } from 'pg-connection-string';
import type { Keyring } from '../auth/secrets/keyring.js';
import type { Queryable } from './database.js';

const ITERATIONS = 4096;
const CONNECT_MS = 5000;

export const asteriskLogin = (keyring: Keyring, user: string): AsteriskLogin => ({
  user,
  password: keyring.sign('database login', user),
});
export const ASTERISK_ROLE = 'vmgate_asterisk';

export interface AsteriskLogin {
  readonly user: string;
  readonly password: string;
}

interface Role {
  readonly can_log_in: boolean;
  readonly reads_mailboxes: boolean;
  /** From PostgreSQL 16 on, CREATEROLE gives no say over a role that someone else made. */
  readonly is_anothers: boolean;
}

const findRole = async (database: Queryable, name: string): Promise<Role | undefined> =>
  (
    await database.query<Role>(
      `SELECT rolcanlogin AS can_log_in, has_table_privilege(oid, 'vmgate.asterisk_mailboxes', 'SELECT') AS reads_mailboxes,
         current_setting('server_version_num')::int >= 160000 AND NOT pg_has_role(oid, 'MEMBER WITH ADMIN OPTION')
           AND (SELECT rolcreaterole FROM pg_roles WHERE rolname = current_user) AS is_anothers
       FROM pg_roles WHERE rolname = $1`,
      [name],
    )
  )[0];

/**
 * A login that needs no password changed, for some Asterisk may be using it. Passwords are derived from the pepper, so
 * a second Asterisk gets the same one. Where the plain role serves another database or pepper, this one gets its own.
 */
export async function chooseAsteriskLogin(
  database: Queryable,
  url: string,
  keyring: Keyring,
  inUse?: AsteriskLogin,
): Promise<AsteriskLogin> {
  if (inUse && (await findRole(database, inUse.user))?.reads_mailboxes) return inUse;
  const login = (user: string): AsteriskLogin => asteriskLogin(keyring, user);
  const plain = await findRole(database, ASTERISK_ROLE);
  if (
    !plain ||
    (plain.reads_mailboxes && (plain.can_log_in ? await isPassword(url, login(ASTERISK_ROLE)) : !plain.is_anothers))
  )
    return login(ASTERISK_ROLE);
  const [here] = await database.query<{ name: string }>('SELECT current_database() AS name');
  return login(`${ASTERISK_ROLE}_${keyring.sign('database role', here?.name ?? '').slice(0, 8)}`);
}

/** Where pg_hba.conf trusts this host, any password gets in, and that shows nothing. */
async function isPassword(url: string, { user, password }: AsteriskLogin): Promise<boolean> {
  const getsIn = async (candidate: string): Promise<boolean> => {
    const client = new pg.Client({
      ...parseIntoClientConfig(url),
      user,
      password: candidate,
      connectionTimeoutMillis: CONNECT_MS,
    });
    const connected = await client.connect().then(
      () => true,
      () => false,
    );
    await client.end().catch(() => {});
    return connected;
  };
  return (await getsIn(password)) && !(await getsIn(`not ${password}`));
}

/** Lets Asterisk log in, unless its role already can. */
export async function admitAsterisk(database: Queryable, { user, password }: AsteriskLogin): Promise<void> {
  const role = await findRole(database, user);
  if (role?.can_log_in && role.reads_mailboxes) return;
  const name = pg.escapeIdentifier(user);
  const statements = [
    ...(role?.can_log_in ? [] : [`${role ? 'ALTER' : 'CREATE'} ROLE ${name} LOGIN PASSWORD '${verifierOf(password)}'`]),
    `GRANT USAGE ON SCHEMA vmgate TO ${name}`,
    `GRANT SELECT ON vmgate.asterisk_mailboxes TO ${name}`,
    `GRANT EXECUTE ON FUNCTION vmgate._realtime_text TO ${name}`,
  ];
  await database.query(statements.join('; '));
}

/** A SCRAM verifier (RFC 5802) is sent in place of the password, as statements may be logged. */
function verifierOf(password: string): string {
  const salt = randomBytes(16);
  const salted = pbkdf2Sync(password, salt, ITERATIONS, 32, 'sha256');
  const keyFor = (name: string): Buffer => createHmac('sha256', salted).update(name).digest();
  const keys = [createHash('sha256').update(keyFor('Client Key')).digest(), keyFor('Server Key')].map((key) =>
    key.toString('base64'),
  );
  return `SCRAM-SHA-256$${ITERATIONS}:${salt.toString('base64')}$${keys.join(':')}`;
}

export async function mayAdmitAsterisk(database: Queryable, { user }: AsteriskLogin): Promise<boolean> {
  if ((await findRole(database, user))?.can_log_in) return true;
  const allowed = 'SELECT FROM pg_roles WHERE rolname = current_user AND (rolsuper OR rolcreaterole)';
  return (await database.query(allowed)).length > 0;
}
