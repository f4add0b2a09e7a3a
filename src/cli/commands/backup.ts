import { writeFileSync } from 'node:fs';
import { listTokens } from '../../admin/credentials/tokens.js';
import type { Keyring } from '../../auth/secrets/keyring.js';
import { makeBackup } from '../../backup/back-up.js';
import { checkBackup, restoreBackup } from '../../backup/restore.js';
import { putBackAdoption, type Surroundings, wakeFollowers } from '../../backup/surroundings.js';
import { backupFolderOf } from '../../pbx/compare/site.js';
import { admitAsterisk, asteriskLogin, mayAdmitAsterisk } from '../../postgres/asterisk-login.js';
import type { Database } from '../../postgres/database.js';
import { connectTo } from '../../postgres/migrate.js';
import { checkPepper } from '../../postgres/peppers.js';
import { environment, ownEnvironment } from '../../settings/environment.js';
import { readSettings, SETTING_NAMES } from '../../settings/settings.js';
import { keyringOf, PEPPERS } from '../../wiring/connections.js';
import { Questions } from '../questions.js';
import { withDatabase } from '../stores.js';

/** These belong to one machine, or are never to be kept with the hashes. */
const NOT_CARRIED = /^(DATABASE_URL|REDIS_|ARI_(URL|USERNAME|PASSWORD)|CREDENTIAL_PEPPER)/;

function connection(): { url: string; keyring: Keyring } {
  const settings = readSettings(environment(), ['DATABASE_URL', ...PEPPERS]);
  return {
    url: settings.DATABASE_URL,
    keyring: keyringOf(settings),
  };
}

const counted = (users: number): string => `${users} user${users === 1 ? '' : 's'}`;

export async function backUp(path: string): Promise<void> {
  const { url, keyring } = connection();
  await withDatabase((database) => checkPepper(database, keyring), url);
  const own = ownEnvironment();
  const settings = SETTING_NAMES.flatMap((name) => (own[name] && !NOT_CARRIED.test(name) ? [[name, own[name]]] : []));
  const { users, surroundings } = await makeBackup(url, keyring, path, Object.fromEntries(settings));
  const adoptions = Object.keys(surroundings.adoptions).map((folder) => ` It has ${backupFolderOf(folder)} too.`);
  console.log(`Saved ${counted(users)}, the rules, the settings and the audit trail in ${path}.${adoptions.join('')}`);
  console.log('It cannot be restored without the pepper, which is not in it. Keep a copy of that somewhere else.');
  console.log("Messages, greetings and Asterisk's configuration are the PBX's to back up.");
}

async function confirm(database: Database): Promise<void> {
  const [schema] = await database.query<{ found: string | null }>(`SELECT to_regclass('vmgate.users') AS found`);
  const [{ count = 0 } = {}] = schema?.found
    ? await database.query<{ count?: number }>('SELECT count(*)::int FROM vmgate.users')
    : [];
  if (count === 0) return;
  const questions = new Questions();
  const answer = await questions.choose(`Replace the ${counted(count)} and the audit trail that are here now? [y/N]`, [
    'yes',
  ]);
  questions.close();
  if (!answer) throw new Error('nothing was changed. Answer y, or add --yes.');
}

export async function restore(path: string, { yes }: { yes?: boolean }): Promise<void> {
  const { url, keyring } = connection();
  const backup = await checkBackup(path, keyring);
  const { header, surroundings } = backup;
  console.log(`${path} is sound. It has ${counted(header.users)}, as of ${header.madeAt}.`);
  if (Object.keys(surroundings.adoptions).length > 0)
    console.log(
      'A mailbox that has been added to the PBX since, or has another name or address there, will need a new PIN.',
    );
  if (!yes) await withDatabase(confirm, url);
  const warnings = await restoreBackup(url, keyring, backup).catch((error: Error) => {
    throw new Error(`nothing was changed: ${error.message}`);
  });
  console.log('Restored. Sessions have ended, and links that were mailed no longer work.');

  const steps: (() => Promise<unknown> | unknown)[] = [
    ...Object.entries(surroundings.adoptions).map((each) => () => console.log(putBackAdoption(...each))),
    () => withDatabase((database) => restoreLogins(database, keyring, surroundings), url),
    () => withDatabase(nameTokens, url),
    () => offerSettings(surroundings),
    async () => {
      const client = await connectTo(url);
      await wakeFollowers(client).finally(() => client.end());
    },
  ];
  for (const step of steps)
    await Promise.resolve()
      .then(step)
      .catch((error: Error) => warnings.push(error.message));
  for (const warning of warnings) console.error(`Warning: ${warning}`);
  console.log('Now run "vmgate doctor".');
}

async function restoreLogins(
  database: Database,
  keyring: Keyring,
  { asteriskLogins, helpDeskLogins }: Surroundings,
): Promise<void> {
  const missing = await database.query<{ name: string }>(
    'SELECT unnest($1::text[]) AS name EXCEPT SELECT rolname FROM pg_roles',
    [helpDeskLogins],
  );
  if (missing.length > 0)
    console.log(
      `Make these database logins again, with the help desk's role: ${missing.map(({ name }) => name).join(', ')}.`,
    );
  for (const user of asteriskLogins) {
    const login = asteriskLogin(keyring, user);
    if (!(await mayAdmitAsterisk(database, login)))
      throw new Error(
        `Asterisk cannot read mailboxes from here, as the user in DATABASE_URL may not make its login, ${user}.`,
      );
    await admitAsterisk(database, login);
  }
}

async function nameTokens(database: Database): Promise<void> {
  const tokens = (await listTokens(database, null)).map(({ alias, name }) => `${alias}'s "${name}"`);
  if (tokens.length > 0) console.log(`These tokens work, even if they have been revoked since: ${tokens.join(', ')}.`);
}

/** No setting is ever overwritten. */
function offerSettings({ settings }: Surroundings): void {
  const here = environment();
  const differing = Object.entries(settings).filter(([name, value]) => here[name] !== value);
  if (differing.length === 0) return;
  const file = `restored-settings-${new Date().toISOString().replace(/\D/g, '')}.env`;
  const quote = (value: string): string => ["'", '`', '"'].find((mark) => !value.includes(mark)) ?? '';
  const lines = differing.map(([name, value]) => `${name}=${quote(value)}${value}${quote(value)}\n`);
  writeFileSync(file, lines.join(''), { mode: 0o600, flag: 'wx' });
  console.log(`These settings are not as they were: ${differing.map(([name]) => name).join(', ')}.`);
  console.log(`Their values are in ${file}. Copy those that you want into .env, then delete it.`);
}
