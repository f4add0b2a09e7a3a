import { pino } from 'pino';
import { allMailboxes, type UserMailbox } from '../../admin/users.js';
import type { Keyring } from '../../auth/keyring.js';
import type { LdapDirectory } from '../../ldap/directory.js';
import { type Database, only } from '../../postgres/database.js';
import { pendingMigrations } from '../../postgres/migrate.js';
import { peppersInUse } from '../../postgres/peppers.js';
import { RedisConnection, type RedisServer } from '../../redis/connection.js';
import { type Finding, fault, good } from './finding.js';

export interface DatabaseFindings {
  readonly findings: Finding[];
  /** Null if they could not be read. */
  readonly mailboxes: UserMailbox[] | null;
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
    return { findings, mailboxes: await allMailboxes(database) };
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

async function checkPeppers(database: Database, keyring: Keyring): Promise<Finding> {
  const used = await peppersInUse(database);
  if (used.some((id) => !keyring.ids.includes(id))) {
    const fix =
      'Restore the pepper that they were made with as CREDENTIAL_PEPPER or, to move off it, as CREDENTIAL_PEPPER_PREVIOUS.';
    return fault('pepper', 'stored hashes were made with a pepper that is not configured', fix);
  }
  if (used.some((id) => id !== keyring.currentId))
    return good('pepper', 'a running server is moving the hashes to it; keep CREDENTIAL_PEPPER_PREVIOUS for now');
  return good(
    'pepper',
    `matches the stored hashes${keyring.ids.length > 1 ? '; CREDENTIAL_PEPPER_PREVIOUS can be removed' : ''}`,
  );
}

export async function checkRedis(server: RedisServer): Promise<Finding> {
  const redis = new RedisConnection(server, pino({ level: 'silent' }));
  try {
    await redis.settled();
    // A lease of a millisecond shows that it runs scripts and takes writes.
    await redis.script('session', 'vmgate:doctor', 'take', '{}', 1, 0);
    const info = await redis.command((client) => client.info());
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

export async function checkDirectory(configure: () => LdapDirectory | null): Promise<Finding> {
  try {
    await configure()?.check();
    return good('LDAP', 'answers over verified TLS');
  } catch (error) {
    return fault('LDAP', (error as Error).message, 'Check LDAP_URL, LDAP_CA_FILE, LDAP_BASE_DN and the bind account.');
  }
}
