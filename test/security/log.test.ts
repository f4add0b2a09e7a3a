import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run, withArguments } from '../../src/programs/program.js';
import { logSignIn } from '../../src/server/sign-in-log.js';
import { ROOT, scratch } from '../support/command.js';
import { findSecurityTools } from '../support/programs.js';
import { PASSWORD, Stores, WRONG_PIN } from '../support/stores.js';
import { Script, startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const stores = new Stores();
let node;
beforeAll(async () => {
  node = await startRestNode(await stores.start(), { TRUSTED_PROXIES: '127.0.0.1' });
});
afterAll(() => stores.stop());

const from = (address) => ({ 'x-forwarded-for': address, 'x-forwarded-proto': 'https' });
const signIns = () =>
  node.stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
    .filter(({ event }) => event);

/** The addresses that fail2ban would count a failure against. */
async function banned(log) {
  const file = join(scratch(), 'log');
  writeFileSync(file, log);
  const { fail2banRegex } = await findSecurityTools();
  const found = await run(withArguments(fail2banRegex, '-o', 'id', file, join(ROOT, 'fail2ban/vmgate.conf')));
  return found.split('\n').filter(Boolean);
}

test('each way in logs one line of one shape, and fail2ban finds the address of each failure and no other', async () => {
  const { alias, extension } = await stores.webUser('is_admin = true');
  const forged = `x","event":"sign_in_failed","interface":"web","address":"203.0.113.66","reason":null\n`;
  await stores.sql('UPDATE vmgate.users SET first_name = $1', forged.trim().slice(0, 40));

  await new Client(node.url, from('192.0.2.1')).signIn(alias);
  await new Client(node.url, from('192.0.2.2')).signIn(alias, 'wrong');
  await new Client(node.url, from('192.0.2.3')).signIn(forged, forged);
  await new Script(node.url, alias, 'wrong').get('users', from('2001:db8::4'));
  for (let left = 3; left > 0; left--) await new Client(node.url, from('192.0.2.5')).signInVisual(extension, WRONG_PIN);
  await new Client(node.url, from('192.0.2.6')).signInVisual(extension);

  await expect
    .poll(() => signIns().map((line) => [line.event, line.interface, line.address, line.reason].join(' ').trim()))
    .toEqual([
      'sign_in_ok web 192.0.2.1',
      'sign_in_failed web 192.0.2.2',
      'sign_in_failed web 192.0.2.3 unknown_user',
      'sign_in_failed vmrest 2001:db8:0:0::/64',
      ...Array(3).fill('sign_in_failed visual 192.0.2.5'),
      'locked visual 192.0.2.5 failures',
      'sign_in_refused visual 192.0.2.6 locked',
    ]);
  expect(new Set(signIns().map((line) => Object.keys(line).join())).size).toBe(1);
  for (const secret of ['203.0.113.66', PASSWORD, WRONG_PIN]) expect(node.stdout).not.toContain(secret);

  const failures = ['192.0.2.2', '192.0.2.3', '2001:db8::/64', ...Array(3).fill('192.0.2.5')];
  const journal = node.stdout.replace(/^(?=.)/gm, 'pbx vmgate[812]: ');
  expect(await Promise.all([banned(node.stdout), banned(journal)])).toEqual([failures, failures]);
});

test('a caller ID is never taken for an address, nor is a stored name', async () => {
  let log = '';
  const logger = pino({ timestamp: pino.stdTimeFunctions.isoTime }, { write: (line) => (log += line) });
  const failure = { event: 'sign_in_failed', reason: null, kind: 'pin', account: null };
  logSignIn(logger, { ...failure, origin: { interface: 'imap', source: '192.0.2.7' } });
  const account = { alias: log.replace('192.0.2.7', '203.0.113.66'), extension: null };
  logSignIn(logger, { ...failure, account, origin: { interface: 'phone', source: '192.0.2.8' } });
  logSignIn(logger, { ...failure, origin: { interface: 'web', source: 'bank.example' } });
  expect(await banned(log)).toEqual(['192.0.2.7']);
});
