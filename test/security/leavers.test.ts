import { readFileSync } from 'node:fs';
import { Attribute, Change, Client as Ldap } from 'ldapts';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { deactivateLeavers } from '../../src/admin/tasks/directory-leavers.js';
import { generationOf } from '../../src/auth/sessions/session.js';
import { directoryOf } from '../../src/wiring/directory.js';
import { vmgate } from '../support/command.js';
import { startSlapd } from '../support/slapd.js';
import { PIN, Stores } from '../support/stores.js';
import { startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

/** More than a page, and more than the server gives without paging. */
const STAFF = 520;
const stores = new Stores();
let slapd;
let ldap;
beforeAll(async () => {
  const people = Array.from({ length: STAFF }, (_, index) => [`u${index + 1}`, 'Their-own-1']);
  [slapd] = await Promise.all([
    startSlapd(stores, people, undefined, 'size=100 size.pr=1000 size.prtotal=unlimited'),
    stores.start(),
  ]);
  const { LDAP_URL, LDAP_CA_FILE, LDAP_BIND_DN, LDAP_BIND_PASSWORD } = slapd.settings;
  ldap = new Ldap({ url: LDAP_URL, tlsOptions: { ca: readFileSync(LDAP_CA_FILE) } });
  await ldap.bind(LDAP_BIND_DN, LDAP_BIND_PASSWORD);
  await stores.sql(`INSERT INTO vmgate.users (extension, alias, directory, needs_enrollment)
                    SELECT 7000 + n, 'u' || n, true, false FROM generate_series(1, 40) n`);
});
afterAll(() => ldap.unbind().finally(() => stores.stop()));

const dn = (number) => `cn=p${number},${slapd.settings.LDAP_BASE_DN}`;
const set = (number, type, ...values) =>
  ldap.modify(dn(number), new Change({ operation: 'replace', modification: new Attribute({ type, values }) }));
const inactive = () =>
  stores.value(`SELECT coalesce(array_agg(alias ORDER BY alias), '{}') FROM vmgate.users WHERE NOT active`);
const directory = (changes = {}) => directoryOf({ ...slapd.settings, LDAP_FILTER: '(uid={alias})', ...changes });
const runTask = async (changes?, options?) =>
  (
    await stores.database.transaction({ interface: 'task', source: null }, (transaction) =>
      deactivateLeavers(transaction, directory(changes), options),
    )
  ).map(({ alias, reason }) => `${alias} ${reason}`);

test('the listing goes through every page', async () => {
  expect((await directory().aliasesInGoodStanding()).size).toBe(STAFF + 1);
});

test('a wrong filter and an outage deactivate nobody, and the console’s first page says so', async () => {
  await expect(runTask({ LDAP_URL: 'ldaps://127.0.0.1:1' })).rejects.toThrow('unavailable');
  await expect(runTask({ LDAP_BASE_DN: `ou=x,${slapd.settings.LDAP_BASE_DN}` })).rejects.toThrow('LDAP_BASE_DN');
  const settings = { ...slapd.settings, LDAP_FILTER: '(mail={alias})', DIRECTORY_LEAVERS_SCHEDULE: '* * * * * *' };
  const [node, { alias }] = [await startRestNode(stores, settings), await stores.webUser('is_admin = true')];
  const client = new Client(node.url);
  await client.signIn(alias);
  await expect.poll(async () => (await client.get('/admin')).text).toContain('Too many users are missing');
  await node.kill();
  expect(await inactive()).toEqual([]);
});

test('those who have left are set inactive, after a dry run that changes nothing', async () => {
  await stores.setPin('7001', PIN);
  const { account, lease } = await stores.signIn('7001', PIN);
  await set(1, 'userAccountControl', '514');
  await set(2, 'accountExpires', '132000000000000000');
  await set(3, 'pwdAccountLockedTime', '000001010000Z');
  await set(4, 'pwdEndTime', '20200101000000Z');
  await ldap.del(dn(5));
  // These have not left. The last is a lockout, which anyone can cause.
  await set(6, 'userAccountControl', '66048');
  await set(7, 'accountExpires', '0');
  await set(8, 'accountExpires', '9223372036854775807');
  await set(9, 'pwdAccountLockedTime', '20260101000000Z');

  const leavers = ['u1 disabled', 'u2 expired', 'u3 locked', 'u4 expired', 'u5 gone'];
  const dry = await vmgate(['task', 'run', 'directory-leavers', '--dry-run', '--json'], {
    ...stores.env,
    ...slapd.settings,
  });
  expect(JSON.parse(dry.stdout).users.map(({ alias, reason }) => `${alias} ${reason}`)).toEqual(leavers);
  expect(await inactive()).toEqual([]);

  expect(await runTask()).toEqual(leavers);
  expect(await inactive()).toEqual(['u1', 'u2', 'u3', 'u4', 'u5']);
  expect(await stores.events('7001')).toContain('left_directory:disabled');
  expect(await stores.attempt('7001', PIN)).toBe('inactive');
  expect(generationOf(await stores.account('7001'))).not.toBe(generationOf(account));
  await lease.release();

  const [node, { alias }] = [await startRestNode(stores, slapd.settings), await stores.webUser('is_admin = true')];
  const client = new Client(node.url);
  await client.signIn(alias);
  const { text } = await client.get(`/admin/users/${account.id}`);
  await node.kill();
  expect(text).toContain('entry in the directory is disabled');
  expect([text.includes('one-time PIN</button>'), text.includes('one-time password')]).toEqual([true, false]);
});

test('an administrator’s decision stands, until the user leaves a second time', async () => {
  await stores.sql(`UPDATE vmgate.users SET active = (alias = 'u1') WHERE alias IN ('u1', 'u10')`);
  await set(2, 'accountExpires', '0');
  expect(await runTask()).toEqual([]);
  expect(await inactive()).toEqual(['u10', 'u2', 'u3', 'u4', 'u5']);

  await set(1, 'userAccountControl', '512');
  await runTask();
  await set(1, 'userAccountControl', '514');
  expect(await runTask()).toEqual(['u1 disabled']);
});

test('many who have really gone are set inactive by force', async () => {
  for (const number of [21, 22, 23, 24, 25]) await ldap.del(dn(number));
  await expect(runTask()).rejects.toThrow('--force');
  expect(await runTask({}, { force: true })).toHaveLength(5);
});
