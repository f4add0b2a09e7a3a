import { afterAll, beforeAll, expect, test } from 'vitest';
import { sourceOfAddress } from '../../src/auth/address.js';
import { isExempt } from '../../src/auth/lockout/exempt-sources.js';
import { Stores, WRONG_PIN } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const exempt = (...entries) => stores.sql('UPDATE vmgate.settings SET exempt_sources = $1', entries);

test.each([
  ['127.0.0.0/8', '127.9.9.9', '128.0.0.1'],
  ['10.1.2.3/16', '::ffff:10.1.200.1', '10.2.2.3'],
  ['192.0.2.7', '192.0.2.7', '192027'],
  ['2001:db8::/32', '2001:db8:5::1', '2001:db9::1'],
  ['2001:DB8:0:1::25', '2001:db8:0:1::99', '2001:db8:0:2::25'],
  ['::/0', '::1', '127.0.0.1'],
  ['(202) 555-0143', '+12025550143', '+12025550144'],
  ['202.555.0143', '+12025550143', '202.55.50.143'],
  ['trunk-a', 'trunka', 'trunkb'],
])('%s is accepted, and matches %s but not %s', async (entry, inside, outside) => {
  await exempt(entry);
  const settings = await stores.auth.accounts.settings();
  expect([inside, outside].map((each) => isExempt(sourceOfAddress(each), settings))).toEqual([true, false]);
});

test.each([
  ...['', ' ', 'anonymous', '000', '10.0.0.0/33', '10.0.0.256', '010.0.0.1', '10/8', ' 10.0.0.1', '10.0.0.*'],
  ...['10.0.0.1-10.0.0.9', '10.0.0.1:5060', '::ffff:10.0.0.1', 'proxy.example.com', '_2XXX', '+1202555XXXX', '202*'],
])('"%s" can match nothing, and is refused', async (entry) => {
  await expect(exempt('127.0.0.1', entry)).rejects.toThrow(`the exempt source "${entry}" can match nothing`);
});

test('an address in an exempt range may fail on any number of accounts', async () => {
  await stores.sql('UPDATE vmgate.settings SET source_failure_accounts = 1');
  await exempt('127.0.0.0/8');
  const outcomes = [];
  for (const source of ['127.0.0.9', '192.0.2.9'])
    for (const extension of ['71', '72']) outcomes.push(await stores.attempt(extension, WRONG_PIN, { source }));
  expect(outcomes).toEqual(['wrong', 'wrong', 'wrong', 'throttled']);
});

test('an entry that an earlier release stored blocks no other change, and doctor names it', async () => {
  await stores.sql(
    `BEGIN; SET LOCAL session_replication_role = replica; UPDATE vmgate.settings SET exempt_sources = '{10.0.0.*}'; COMMIT`,
  );
  await exempt('10.0.0.*', '192.0.2.1');
  expect((await stores.command(['doctor'])).stdout).toContain('FAULT exempt_sources: "10.0.0.*" can match nothing');
});
