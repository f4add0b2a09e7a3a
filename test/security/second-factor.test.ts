/** `web/browser.test.ts` has the same pages in a browser. */
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { checkSecondFactors } from '../../src/doctor/second-factors.js';
import { peppersInUse } from '../../src/postgres/peppers.js';
import { codeOf } from '../support/programs.js';
import { PASSWORD, Stores, tally, times } from '../support/stores.js';
import { Script, startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const PAGE = '/account/second-factor';
const stores = new Stores();
let node;
beforeAll(async () => {
  node = await startRestNode(await stores.start());
  await stores.sql(`UPDATE vmgate.settings SET exempt_sources = '{127.0.0.1}'`);
});
afterAll(() => stores.stop());

const field = (page, name) => new RegExp(`name="${name}" value="([^"]*)"`).exec(page.text)?.[1];
const secretsOn = (page) => [...page.text.matchAll(/class="secret">([^<]*)/g)].map(([, secret]) => secret);

async function enrolled(role = 'is_admin') {
  const [user, client] = [await stores.webUser(`${role} = true, email = 'sam@example.com'`), new Client(node.url)];
  await client.signIn(user.alias);
  const form = await client.get(PAGE);
  const key = /class="key">([^<]*)/.exec(form.text)[1];
  const used = await codeOf(key);
  const done = await client.post(PAGE, { sealed: field(form, 'sealed'), code: used, password: PASSWORD });
  return { ...user, client, key, used, recovery: secretsOn(done) };
}

/** Gives the password. Resolves to a function that gives a code. */
async function challenged({ alias }, area = '/admin', url = node.url) {
  const client = new Client(url);
  const challenge = field(await client.signIn(alias, PASSWORD, area), 'challenge');
  expect(await client.isSignedIn(area)).toBe(false);
  return async (code) => (await client.post(`${area}/sign-in`, { challenge, code })).status;
}

test('a code works once, however many ask at once, and so does a recovery code', async () => {
  const user = await enrolled('is_helpdesk');
  expect(user.recovery).toHaveLength(10);
  expect(await (await challenged(user, '/account'))(user.used)).toBe(401);
  for (const code of [await codeOf(user.key, 1), user.recovery[3]]) {
    const gives = await times(2, () => challenged(user));
    expect(tally(await Promise.all(gives.map((give) => give(code))))).toEqual({ 200: 1, 401: 1 });
  }
  expect(await stores.leaked(user.key.replaceAll(' ', ''), ...user.recovery)).toEqual([]);
});

test('wrong codes lock at the rule’s count, though the password is given between them', async () => {
  const user = await enrolled();
  const allowed = await stores.value(
    `SELECT failed_attempts FROM vmgate.authentication_rules r JOIN vmgate.credentials c ON rule = name WHERE user_id = $1 AND c.kind = 'password'`,
    user.id,
  );
  expect(await (await challenged(user))('x')).toBe(401);
  const give = await challenged(user);
  expect(tally(await times(allowed + 5, () => give(user.used)))).toEqual({ 401: allowed - 1, 403: 6 });
  expect(await give(await codeOf(user.key, 1))).toBe(403);

  await stores.command(['unlock', user.alias]);
  await stores.command(['token', 'add', user.alias, 'backups']);
  expect((await stores.command(['user', 'show', user.alias])).stdout).toMatch(/Second factor +yes\nTokens +backups/);
  expect(await stores.command(['admin', 'reset-second-factor', user.alias])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('The token "backups" still works'),
  });
  const client = new Client(node.url);
  await client.signIn(user.alias);
  expect([await client.isSignedIn(), await user.client.isSignedIn()]).toEqual([true, false]);
});

test('no other door goes round it, and a token opens only /vmrest, until it is revoked', async () => {
  const user = await enrolled();
  const status = async (secret) => (await new Script(node.url, user.alias, secret).get('users')).status;
  expect(await status(PASSWORD)).toBe(403);
  expect(await stores.value('SELECT vmgate._why_no_link($1)', user.id)).toContain('second factor');
  const forged = new Client(node.url);
  await forged.get('/admin');
  const challenge = `${user.id}.${Date.now() + 60_000}.${'0'.repeat(64)}`;
  expect((await forged.post('/admin/sign-in', { challenge, code: user.recovery[0] })).status).toBe(401);

  const [token] = secretsOn(await user.client.post(`${PAGE}/tokens`, { name: 'nightly', password: PASSWORD }));
  expect([await status(token), (await new Client(node.url).signIn(user.alias, token)).status]).toEqual([200, 401]);
  const other = await stores.webUser('is_admin = true');
  const asOther = async (secret) => (await new Script(node.url, other.alias, secret).get('users')).status;
  expect([await asOther(token), await asOther(PASSWORD)]).toEqual([401, 200]);
  expect(await stores.leaked(token)).toEqual([]);

  expect((await stores.command(['token', 'revoke', user.alias, 'nightly'])).code).toBe(0);
  expect(await status(token)).toBe(401);
});

test('where it is required, one who has none can only enroll, and other users are not asked', async () => {
  const [admin, plain] = [await stores.webUser('is_admin = true'), await stores.webUser()];
  const [theirs, others] = [new Client(node.url), new Client(node.url)];
  await theirs.signIn(admin.alias);
  const done = await enrolled();
  expect(await checkSecondFactors(stores.database)).toEqual([]);
  await stores.sql('UPDATE vmgate.settings SET require_second_factor = true');
  onTestFinished(() => stores.sql('UPDATE vmgate.settings SET require_second_factor = false'));
  const pages = [
    await theirs.get('/admin/users'),
    await theirs.get('/account'),
    await theirs.post('/account/pin', { password: PASSWORD, secret: '612394', again: '612394' }),
    await others.signIn(plain.alias),
  ];
  expect(pages.map(({ path }) => path)).toEqual([PAGE, PAGE, PAGE, '/account']);
  expect((await new Script(node.url, admin.alias).get('users')).status).toBe(200);
  const [{ detail }] = await checkSecondFactors(stores.database);
  expect([admin, plain, done].map(({ alias }) => detail.includes(alias))).toEqual([true, false, false]);
});

test('it survives the rotation of the pepper', async () => {
  const user = await enrolled();
  await node.kill('SIGTERM');
  const CREDENTIAL_PEPPER = 'a new pepper, which is long enough to be one';
  const before = await peppersInUse(stores.database);
  const stillUsed = async () => (await peppersInUse(stores.database)).filter((id) => before.includes(id));
  const both = await startRestNode(stores, {
    CREDENTIAL_PEPPER,
    CREDENTIAL_PEPPER_PREVIOUS: stores.env.CREDENTIAL_PEPPER,
  });
  await expect.poll(stillUsed).toEqual([]);
  await both.kill('SIGTERM');

  const { url } = await startRestNode(stores, { CREDENTIAL_PEPPER });
  expect(await (await challenged(user, '/admin', url))(await codeOf(user.key, 1))).toBe(200);
});
