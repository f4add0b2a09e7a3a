import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { directoryOf } from '../../src/wiring/directory.js';
import { certificate } from '../support/certificate.js';
import { vmgate } from '../support/command.js';
import { directoryFront } from '../support/directory-front.js';
import { startSlapd } from '../support/slapd.js';
import { Stack } from '../support/stack.js';
import { NEW_PASSWORD, NEW_PIN, PASSWORD } from '../support/stores.js';
import { Script } from '../support/vmrest.js';
import { Client, webSettings } from '../support/web.js';

const stack = new Stack();
/** It breaks nearly every rule of vmgate's own. */
const WEAK = 'zoë';
let slapd;
let url;
let extension;
let front;
const files = certificate();
beforeAll(async () => {
  const settings = await webSettings(await stack.start());
  url = settings.WEB_URL;
  slapd = await startSlapd(
    stack,
    [
      ['zoe', WEAK],
      ['twin', WEAK],
      ['twin', WEAK],
      ['a(b)*', WEAK],
    ],
    files,
  );
  front = await directoryFront(slapd, files);
  await stack.serve({ ...settings, ...slapd.settings, LDAP_URL: front.url });
  ({ extension } = await stack.webUser());
  await stack.sql(`UPDATE vmgate.users SET alias = 'zoe', directory = true WHERE extension = $1`, extension);
  await stack.setFlags(extension, `must_change = true, changed_at = '2000-01-01'`, 'password');
});
afterAll(() => stack.stop().finally(front.close));
afterEach(() => front.onRefusal(null));

const directory = (changes = {}) => directoryOf({ ...slapd.settings, LDAP_FILTER: '(uid={alias})', ...changes });
const verdict = async (changes, alias = 'zoe', password = WEAK) =>
  (await directory(changes).verify(alias, password, () => {})).is;
const status = async (password) => (await new Client(url).signIn('zoe', password)).status;

test('an administrator in the directory uses /vmrest with the directory’s password, which it cannot set', async () => {
  const [{ id }] = await stack.sql(`UPDATE vmgate.users SET is_admin = true WHERE alias = 'zoe' RETURNING id`);
  const script = new Script(url, 'zoe', WEAK);
  expect((await new Script(url, 'zoe', PASSWORD).get('users')).status).toBe(401);
  expect((await script.get('users')).status).toBe(200);
  expect(await script.put(`users/${id}/credential/password`, { Credentials: NEW_PASSWORD })).toMatchObject({
    status: 400,
    text: expect.stringContaining('directory'),
  });
});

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
  ].map((pair) => verdict({}, ...pair));
  expect(await Promise.all(verdicts)).toEqual(['right', 'wrong', 'wrong', 'wrong', 'wrong', 'wrong']);
});

test.each(['ldaps', 'StartTLS'])('%s needs a certificate that verifies', async (how) => {
  const LDAP_URL = how === 'ldaps' ? slapd.settings.LDAP_URL : slapd.startTlsUrl;
  expect(await verdict({ LDAP_URL })).toBe('right');
  await expect(verdict({ LDAP_URL, LDAP_CA_FILE: certificate().cert })).rejects.toThrow(
    /directory is unavailable.*certificate/,
  );
});

test('the certificate must be for the host that was asked for', async () => {
  const elsewhere = await startSlapd(stack, [['zoe', WEAK]], certificate('DNS:other.invalid'));
  for (const LDAP_URL of [elsewhere.settings.LDAP_URL, elsewhere.startTlsUrl]) {
    await expect(verdict({ ...elsewhere.settings, LDAP_URL })).rejects.toThrow("does not match certificate's altnames");
  }
});

test('a wrong service password is an outage, which doctor names', async () => {
  await expect(verdict({ LDAP_BIND_PASSWORD: 'wrong' })).rejects.toThrow('directory is unavailable');
  expect((await vmgate(['doctor'], { ...stack.env, ...slapd.settings })).stdout).toContain('ok    LDAP');
  expect((await vmgate(['doctor'], { ...stack.env, ...slapd.settings, LDAP_BIND_PASSWORD: 'wrong' })).stdout).toMatch(
    /FAULT LDAP: .*LDAP_BIND_PASSWORD/,
  );
});

test.each([
  ['532', "must be changed in your organisation's directory", 'directory_password_expired'],
  ['773', "must be changed in your organisation's directory", 'directory_password_expired'],
  ['533', 'inactive', 'directory_inactive'],
  ['775', 'locked', 'directory_locked'],
])('Active Directory’s refusal %s is explained, and charges nothing', async (code, words, reason) => {
  front.onRefusal({
    text: `80090308: LdapErr: DSID-0C09042A, comment: AcceptSecurityContext error, data ${code}, v3839`,
  });
  expect(await new Client(url).signIn('zoe', 'any')).toMatchObject({
    status: 403,
    text: expect.stringContaining(words),
  });
  expect(await stack.failures(extension, 'password')).toBe(0);
  await expect.poll(async () => (await stack.events(extension)).at(-1)).toBe(`sign_in_refused:${reason}`);
});

test('a directory that is slow to refuse gives no more guesses than the rule allows', async () => {
  front.onRefusal({ text: 'AcceptSecurityContext error, data 52e, v3839' });
  expect(await status('a')).toBe(401);
  front.onRefusal({ never: true });
  expect([...(await Promise.all([status('b'), status('c')])), await status(WEAK)]).toEqual([503, 503, 403]);
  await expect
    .poll(() => stack.events(extension))
    .toEqual(expect.arrayContaining(['sign_in_failed:interrupted', 'locked:failures']));
  await stack.sql('SELECT vmgate.unlock($1)', extension);
  expect(await status(WEAK)).toBe(200);
});

test('a filter that finds nobody, or several, is logged, and doctor names the users', async () => {
  await stack.sql(`INSERT INTO vmgate.users (alias, directory) VALUES ('twin', true), ('gone', true)`);
  for (const alias of ['twin', 'gone']) expect((await new Client(url).signIn(alias, WEAK)).status).toBe(401);
  await expect.poll(stack.logs).toContain('"alias":"twin","matches":"several entries"');
  await expect.poll(stack.logs).toContain('"alias":"gone","matches":"nobody"');
  expect((await vmgate(['doctor'], { ...stack.env, ...slapd.settings })).stdout).toContain(
    'FAULT LDAP: 2 of 3 directory users cannot sign in: gone matches nobody, twin matches several entries',
  );
  expect((await stack.command(['doctor'])).stdout).toContain('as LDAP_URL is not set');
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
