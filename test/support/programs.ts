/** Programs that only the tests need, found or unpacked as the product finds its own. */
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { unpack } from '../../src/programs/apt.js';
import { libraryFolders, ownLoader, unpacked } from '../../src/programs/find.js';
import { findOnPath, run, withArguments } from '../../src/programs/program.js';

const fetching = { progress: console.error };

export async function findSlapd() {
  const root = findOnPath('slapd') ? '/' : await unpack({ name: 'slapd', packages: ['slapd'] }, fetching);
  return { program: unpacked(root, 'usr/sbin/slapd'), schemas: join(root, 'etc/ldap/schema') };
}

export async function findCurl() {
  const installed = findOnPath('curl');
  return installed
    ? { command: [installed] }
    : unpacked(await unpack({ name: 'curl', packages: ['curl'] }, fetching), 'usr/bin/curl');
}

/** Debian's recordings in other languages than English: the folder of each, by its language. */
export async function findVoices() {
  const languages = ['es', 'fr', 'it', 'ru'];
  const root = await unpack(
    { name: 'voices', packages: languages.map((each) => `asterisk-core-sounds-${each}-wav`) },
    fetching,
  );
  const sounds = join(root, 'usr/share/asterisk/sounds');
  return Object.fromEntries(
    languages.map((each) => [
      each,
      join(
        sounds,
        readdirSync(sounds).find((name) => name.startsWith(`${each}_`)),
      ),
    ]),
  );
}

/** SQLite's shell and its ODBC driver, from the release that Asterisk is from, as that is to load the driver. */
export async function findSqlite() {
  const bundle = { name: 'sqlite-odbc', packages: ['libsqliteodbc', 'sqlite3'], suites: ['forky', 'sid'] };
  const root = await unpack(bundle, fetching);
  const [libraries] = libraryFolders(root);
  return {
    libraries,
    driver: join(libraries, 'odbc/libsqlite3odbc.so'),
    program: { command: [...ownLoader(root), join(root, 'usr/bin/sqlite3')] },
  };
}

export async function findPgBouncer() {
  const root = findOnPath('pgbouncer') ? '/' : await unpack({ name: 'pgbouncer', packages: ['pgbouncer'] }, fetching);
  return unpacked(root, 'usr/sbin/pgbouncer');
}

/** What a security team has: a syslog receiver, fail2ban's filter tester, and an authenticator. */
export async function findSecurityTools() {
  const packages = ['rsyslog', 'rsyslog-gnutls', 'fail2ban', 'oathtool'];
  const root = await unpack({ name: 'security-tools', packages }, fetching);
  const python = [root, '/'].map((folder) => join(folder, 'usr/bin/python3')).find(existsSync);
  const modules = libraryFolders(root)
    .map((folder) => join(folder, 'rsyslog'))
    .find(existsSync);
  return {
    rsyslogd: withArguments(unpacked(root, 'usr/sbin/rsyslogd'), '-M', modules),
    oathtool: unpacked(root, 'usr/bin/oathtool'),
    fail2banRegex: {
      command: [python, join(root, 'usr/bin/fail2ban-regex')],
      env: { ...unpacked(root, '').env, PYTHONPATH: join(root, 'usr/lib/python3/dist-packages') },
    },
  };
}

/** What an authenticator app shows, so many steps of 30 s from now. */
export async function codeOf(key, steps = 0) {
  const now = `@${Math.floor(Date.now() / 1000) + 30 * steps}`;
  return (await run(withArguments((await findSecurityTools()).oathtool, '--totp', '-b', '--now', now, key))).trim();
}
