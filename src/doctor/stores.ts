import { pino } from 'pino';
import { allMailboxes, type UserMailbox } from '../admin/reports/pbx-mailbox.js';
import type { Keyring } from '../auth/secrets/keyring.js';
import type { LdapDirectory } from '../ldap/directory.js';
import { type Database, only } from '../postgres/database.js';
import { directoryAliases, sharedHelpDesks, uselessExemptions, valuesBeyondLimits } from '../postgres/inspection.js';
import { pendingMigrations } from '../postgres/migrate.js';
import { peppersInUse } from '../postgres/peppers.js';
import { RedisAttemptStore } from '../redis/attempt-store.js';
import { RedisConnection, type RedisServer } from '../redis/connection.js';
import { type Finding, fault, good } from './finding.js';

const MAX_NAMED = 10;

export interface DatabaseFindings {
  readonly findings: Finding[];
  /** Null if they could not be read. */
  readonly mailboxes: UserMailbox[] | null;
  readonly directoryAliases?: string[];
}

export async function checkDatabase(database: Database, keyring: Keyring | null): Promise<DatabaseFindings> {
  const findings: Finding[] = [];
  try {
    const { server_version: version } = only(await database.query<{ server_version: string }>('SHOW server_version'));
    findings.push(good('PostgreSQL', `version ${version}`));
    const pending = await pendingMigrations(database);
    if (pending.length > 0)
      return {
        findings: [...findings, fault('migrations', `${pending.length} have not run`, 'Run "vmgate migrate".')],
        mailboxes: null,
      };
    findings.push(good('migrations', 'up to date'));
    if (keyring) findings.push(await checkPeppers(database, keyring));
    return { findings, mailboxes: await allMailboxes(database), directoryAliases: await directoryAliases(database) };
  } catch (error) {
    return {
      findings: [
        fault(
          'PostgreSQL',
          (error as Error).message,
          'Check that it is running, and the host, login and database in DATABASE_URL.',
        ),
      ],
      mailboxes: null,
    };
  }
}

export async function checkPolicy(database: Database): Promise<Finding[]> {
  const [exemptions, roles] = [await uselessExemptions(database), await sharedHelpDesks(database)];
  const values = await valuesBeyondLimits(database);
  return [
    ...values.map((value) => fault('limits', `in ${value.place}, ${value.fault}`, value.advice)),
    ...exemptions.map((entry) =>
      fault(
        'exempt_sources',
        `"${entry}" can match nothing`,
        'Give a whole calling number, an address, or a range such as 10.0.0.0/8.',
      ),
    ),
    ...roles.map((role) =>
      fault(
        'help desk',
        `the members of ${role} can reset PINs in another database of this cluster too`,
        `Grant them vmgate_helpdesk_DATABASE instead, and revoke ${role} from them.`,
      ),
    ),
  ];
}

async function checkPeppers(database: Database, keyring: Keyring): Promise<Finding> {
  const used = await peppersInUse(database);
  if (used.some((id) => !keyring.ids.includes(id))) {
    const fix =
      'Restore the pepper that they were made with as CREDENTIAL_PEPPER or, to move off it, as CREDENTIAL_PEPPER_PREVIOUS. If it is lost, run "vmgate pepper reset".';
    return fault('pepper', 'stored hashes were made with a pepper that is not configured', fix);
  }
  if (used.some((id) => !Object.values(keyring.currentIds).includes(id)))
    return good(
      'pepper',
      'some hashes are still under an older key, and a running server converts them; if CREDENTIAL_PEPPER_PREVIOUS is set, keep it for now',
    );
  return good(
    'pepper',
    `matches the stored hashes${keyring.hasPrevious ? '; CREDENTIAL_PEPPER_PREVIOUS can be removed' : ''}`,
  );
}

export async function checkRedis(server: RedisServer): Promise<Finding> {
  const redis = new RedisConnection(server, pino({ level: 'silent' }));
  try {
    await redis.settled();
    await new RedisAttemptStore(redis).ping();
    // A lease of a millisecond shows that it runs scripts.
    await redis.script('session', 'vmgate:doctor', 'take', '{}', 1, 0);
    const info = await redis
      .command((client) => client.info())
      .catch((error: Error) => {
        if (error.message.includes('NOPERM')) return null;
        throw error;
      });
    if (info === null)
      return good(
        'Redis',
        'takes writes; this login may not run INFO, so see for yourself that maxmemory-policy is noeviction',
      );
    if (/^maxmemory:[1-9]/m.test(info) && !/^maxmemory_policy:noeviction/m.test(info)) {
      return fault('Redis', 'it may evict keys, which would forget failures', 'Set maxmemory-policy to noeviction.');
    }
    return good('Redis', `version ${/^redis_version:(\S+)/m.exec(info)?.[1]}`);
  } catch (error) {
    return fault(
      'Redis',
      (error as Error).message,
      'Check that it is running and takes writes, and the host and password in REDIS_URL.',
    );
  } finally {
    redis.close();
  }
}

export async function checkDirectory(
  configure: () => LdapDirectory | null,
  aliases: readonly string[],
): Promise<Finding> {
  try {
    const directory = configure();
    if (!directory)
      return fault(
        'LDAP',
        `${aliases.length} directory users cannot sign in, as LDAP_URL is not set`,
        'Set it, or set users.directory to false.',
      );
    const mismatches = await directory.check(aliases);
    if (mismatches.length === 0)
      return good('LDAP', `answers over verified TLS, and has one entry for each of ${aliases.length} directory users`);
    const named = mismatches.slice(0, MAX_NAMED).map(({ alias, matches }) => `${alias} matches ${matches}`);
    return fault(
      'LDAP',
      `${mismatches.length} of ${aliases.length} directory users cannot sign in: ${named.join(', ')}`,
      'Correct LDAP_FILTER, LDAP_BASE_DN or their aliases.',
    );
  } catch (error) {
    return fault('LDAP', (error as Error).message, 'Check LDAP_URL, LDAP_CA_FILE, LDAP_BASE_DN and the bind account.');
  }
}
