import { afterAll, beforeAll, expect, test } from 'vitest';
import { directoryOf } from '../../src/cli/directory.js';
import { certificate } from '../support/certificate.js';
import { vmgate } from '../support/command.js';
import { startSlapd } from '../support/slapd.js';
import { Stack } from '../support/stack.js';
import { NEW_PASSWORD, NEW_PIN, PASSWORD } from '../support/stores.js';
import { Client, webSettings } from '../support/web.js';

const stack = new Stack();
/** It breaks nearly every rule of vmgate's own. */
const WEAK = 'zoë';
let slapd;
let url;
let extension;
beforeAll(async () => {
  const settings = await webSettings(await stack.start());
  url = settings.WEB_URL;
  slapd = await startSlapd(stack, [
    ['zoe', WEAK],
    ['twin', WEAK],
    ['twin', WEAK],
    ['a(b)*', WEAK],
  ]);
  await stack.serve({ ...settings, ...slapd.settings });
  ({ extension } = await stack.webUser());
  await stack.sql(`UPDATE vmgate.users SET alias = 'zoe', directory = true WHERE extension = $1`, extension);
  await stack.setFlags(extension, `must_change = true, changed_at = '2000-01-01'`, 'password');
});
afterAll(() => stack.stop());

const directory = (changes = {}) => directoryOf({ ...slapd.settings, LDAP_FILTER: '(uid={alias})', ...changes });
const status = async (password) => (await new Client(url).signIn('zoe', password)).status;

test('the directory’s password signs in, free of password rules, and sets a PIN; the local one does not', async () => {
  expect(await status(PASSWORD)).toBe(401);
  const client = new Client(url);
  expect(await client.signIn('zoe', WEAK)).toMatchObject({
    path: '/account',
    text: expect.stringContaining("organisation's directory"),
  });
  await client.post('/account/pin', { password: WEAK, secret: NEW_PIN, again: NEW_PIN });
  expect(await stack.attempt(extension, NEW_PIN)).toBe('admitted');

  expect(
    (await client.post('/account/password', { password: WEAK, secret: NEW_PASSWORD, again: NEW_PASSWORD })).status,
  ).toBe(400);
  expect((await stack.command(['password', 'set', 'zoe'], { input: NEW_PASSWORD })).stderr).toContain('directory');
});

test('filters are escaped, an empty password is refused, and two entries are none', async () => {
  const verdicts = [
    ['a(b)*', WEAK],
    ['zo*', WEAK],
    ['zoe)(uid=*', WEAK],
    ['zoe', ''],
    ['twin', WEAK],
    ['nobody', WEAK],
  ].map((pair) => directory().verify(...pair));
  expect(await Promise.all(verdicts)).toEqual([true, false, false, false, false, false]);
});

test.each(['ldaps', 'StartTLS'])('%s needs a certificate that verifies', async (how) => {
  const LDAP_URL = how === 'ldaps' ? slapd.settings.LDAP_URL : slapd.startTlsUrl;
  expect(await directory({ LDAP_URL }).verify('zoe', WEAK)).toBe(true);
  await expect(directory({ LDAP_URL, LDAP_CA_FILE: certificate().cert }).verify('zoe', WEAK)).rejects.toThrow(
    /directory is unavailable.*certificate/,
  );
});

test('the certificate must be for the host that was asked for', async () => {
  const elsewhere = await startSlapd(stack, [['zoe', WEAK]], certificate('DNS:other.invalid'));
  for (const LDAP_URL of [elsewhere.settings.LDAP_URL, elsewhere.startTlsUrl]) {
    await expect(directory({ ...elsewhere.settings, LDAP_URL }).verify('zoe', WEAK)).rejects.toThrow(
      "does not match certificate's altnames",
    );
  }
});

test('a wrong service password is an outage, which doctor names', async () => {
  await expect(directory({ LDAP_BIND_PASSWORD: 'wrong' }).verify('zoe', WEAK)).rejects.toThrow(
    'directory is unavailable',
  );
  expect((await vmgate(['doctor'], { ...stack.env, ...slapd.settings })).stdout).toContain('ok    LDAP');
  expect((await vmgate(['doctor'], { ...stack.env, ...slapd.settings, LDAP_BIND_PASSWORD: 'wrong' })).stdout).toMatch(
    /FAULT LDAP: .*LDAP_BIND_PASSWORD/,
  );
});

test('a frozen or stopped directory is unavailable and charges nothing; wrong passwords still lock', async () => {
  process.kill(slapd.service.pid, 'SIGSTOP');
  const frozen = await status(WEAK).finally(() => process.kill(slapd.service.pid, 'SIGCONT'));
  await slapd.service.stop();
  expect([frozen, await status(WEAK), await status('wrong'), await stack.failures(extension, 'password')]).toEqual([
    503, 503, 503, 0,
  ]);
  await slapd.service.start();
  expect([await status(WEAK), await status('a'), await status('b'), await status('c'), await status(WEAK)]).toEqual([
    200, 401, 401, 401, 403,
  ]);
});
