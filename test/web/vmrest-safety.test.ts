/** Who may use /vmrest, and what it will not read. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { NEW_PASSWORD, NEW_PIN, PASSWORD, PIN, Stores, tally, times } from '../support/stores.js';
import { Script, startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const stores = new Stores();
let node;
let admin;
let helpDesk;

async function caller(assignments = 'is_admin = true') {
  const user = await stores.webUser(assignments);
  return Object.assign(new Script(node.url, user.alias), user);
}

beforeAll(async () => {
  await stores.start();
  node = await startRestNode(stores, { TRUSTED_PROXIES: '127.0.0.1' });
  [admin, helpDesk] = [await caller(), await caller('is_helpdesk = true')];
});
afterAll(() => stores.stop());

const statusOf = async (answer) => (await answer).status;
const pinOf = ({ id }) => `users/${id}/credential/pin`;
const passwordOf = ({ id }) => `users/${id}/credential/password`;

describe('signing in', () => {
  test("a console's cookie does not open it", async () => {
    const browser = new Client(node.url);
    await browser.signIn(admin.alias, PASSWORD, '/admin');
    expect(await browser.isSignedIn('/admin')).toBe(true);
    for (const path of ['/vmrest/users', '//vmrest/users', '/vmrest/nothing']) {
      const { status, headers } = await browser.get(path);
      expect([status, headers.get('www-authenticate')]).toEqual([401, expect.stringMatching(/^Basic /)]);
    }
  });

  test('an ordinary user is refused, and the audit trail says so', async () => {
    const script = await caller('active = true');
    expect(await statusOf(script.get('users'))).toBe(403);
    await expect.poll(() => stores.events(script.extension)).toContain('sign_in_refused:no_role');
  });

  test('wrong passwords lock the account, even for a script that was working', async () => {
    const script = await caller();
    expect(await statusOf(script.get('version'))).toBe(200);
    const guesser = new Script(node.url, script.alias, 'Wrong-guess-1');
    expect(tally(await times(8, () => statusOf(guesser.get('version'))))).toEqual({ 401: 3, 403: 5 });
    expect(await script.get('version')).toMatchObject({ status: 403, text: expect.stringContaining('locked') });
  });

  test('a thousand requests leave no session, and one event for each quarter of an hour', async () => {
    const script = await caller();
    for (let round = 0; round < 250; round++)
      expect(tally(await times(4, () => statusOf(script.get('version'))))).toEqual({ 200: 4 });
    expect(await stores.sessions(script.extension, 'web')).toBe(0);
    const events = await stores.events(script.extension);
    expect([['sign_in_ok'], ['sign_in_ok', 'sign_in_ok']]).toContainEqual(events);

    await script.get('version', { 'x-forwarded-for': '192.0.2.7', 'x-forwarded-proto': 'https' });
    const fromElsewhere = `SELECT count(*)::int FROM vmgate.audit_events WHERE alias = $1 AND source = '192.0.2.7'`;
    expect(await stores.value(fromElsewhere, script.alias)).toBe(1);
  });

  const setUser = (assignment) => (extension) =>
    stores.sql(`UPDATE vmgate.users SET ${assignment} WHERE extension = $1`, extension);
  test.each([
    ['a new password', 401, (extension) => stores.setPin(extension, NEW_PASSWORD, 'password')],
    ['a lock', 403, (extension) => stores.setFlags(extension, 'locked = true', 'password')],
    ['a forced change', 403, (extension) => stores.setFlags(extension, 'must_change = true', 'password')],
    ['deactivation', 403, setUser('active = false')],
    ['the loss of the role', 403, setUser('is_admin = false')],
  ])('%s applies to the next request', async (_what, status, change) => {
    const script = await caller();
    expect(await statusOf(script.get('version'))).toBe(200);
    await change(script.extension);
    expect(await statusOf(script.get('version'))).toBe(status);
  });

  test.each([
    [{ origin: 'https://elsewhere.example' }, 403],
    [{ origin: 'null' }, 403],
    [{ 'sec-fetch-site': 'cross-site' }, 403],
    [{ 'sec-fetch-site': 'same-site' }, 403],
    [{ 'sec-fetch-site': 'none' }, 200],
    [{ 'x-forwarded-for': '192.0.2.7' }, 403],
    [{ 'x-forwarded-for': '192.0.2.7', 'x-forwarded-proto': 'https' }, 200],
  ])('the right password with %j gets %i', async (headers, status) => {
    expect(await statusOf(admin.get('users', headers))).toBe(status);
  });
});

describe('a help-desk user', () => {
  test('reads, unlocks, and sets a PIN that must be changed', async () => {
    const user = await stores.webUser();
    await stores.setFlags(user.extension, `locked_until = 'infinity'`);
    expect((await helpDesk.read(pinOf(user))).Hacked).toBe('true');
    expect(await statusOf(helpDesk.put(pinOf(user), { HackCount: 0, TimeHacked: '', Locked: false }))).toBe(204);
    expect(await stores.attempt(user.extension, PIN)).toBe('admitted');

    expect(await statusOf(helpDesk.put(pinOf(user), { Credentials: NEW_PIN }))).toBe(204);
    expect(await stores.signIn(user.extension, NEW_PIN)).toMatchObject({ standing: { is: 'must_change' } });
    const by = `SELECT array_agg(event ORDER BY id) FROM vmgate.audit_events WHERE user_id = $1 AND administrator = $2`;
    expect(await stores.value(by, user.id, helpDesk.alias)).toEqual(['unlocked', 'pin_changed']);
  });

  test('sets a lasting PIN for a user who cannot change it', async () => {
    const user = await stores.webUser();
    await stores.setFlags(user.extension, 'cannot_change = true');
    expect(await statusOf(helpDesk.put(pinOf(user), { Credentials: NEW_PIN, CredMustChange: true }))).toBe(403);
    await helpDesk.put(pinOf(user), { Credentials: NEW_PIN });
    expect(await stores.signIn(user.extension, NEW_PIN)).toMatchObject({ standing: { is: 'good' } });
  });

  test('can do nothing else', async () => {
    const [user, barred, boss] = [await stores.webUser(), await stores.webUser(), await caller()];
    await stores.setFlags(barred.extension, 'locked = true');
    await stores.setFlags(boss.extension, `locked_until = 'infinity'`, 'password');
    const [rule] = (await helpDesk.read('authenticationrules')).AuthenticationRule;
    const requests = [
      ['PUT', passwordOf(user), { Credentials: NEW_PASSWORD }],
      ['PUT', pinOf(user), { Credentials: NEW_PIN, CredMustChange: false }],
      ['PUT', pinOf(user), { Credentials: NEW_PIN, DoesntExpire: true }],
      ['PUT', pinOf(user), { CredMustChange: true }],
      ['PUT', pinOf(user), { CantChange: true }],
      ['PUT', pinOf(user), { Locked: true }],
      ['PUT', pinOf(user), { CredentialPolicyObjectId: rule.ObjectId }],
      ['PUT', pinOf(barred), { Locked: false }],
      ['PUT', pinOf(barred), { HackCount: 0, Credentials: NEW_PIN }],
      ['PUT', passwordOf(boss), { HackCount: 0 }],
      ['POST', 'users', { Alias: 'new', DtmfAccessId: '7001' }],
      ['PUT', `users/${user.id}`, { EmailAddress: 'desk@example.com' }],
      ['DELETE', `users/${user.id}`],
      ['POST', `users/${user.id}/alternateextensions`, { DtmfAccessId: '7002' }],
      ['POST', 'authenticationrules', { DisplayName: 'Lax' }],
      ['PUT', rule.URI, { MaxHacks: 0 }],
    ];
    const changes = () =>
      stores.value('SELECT count(*) FROM vmgate.audit_events WHERE administrator = $1', helpDesk.alias);
    const before = await changes();
    for (const request of requests)
      expect(await statusOf(helpDesk.request(...request)), JSON.stringify(request)).toBe(403);
    expect(await changes()).toBe(before);
  });
});

describe('a body', () => {
  const JSON_TYPE = { 'content-type': 'application/json' };
  const nested = (depth) => `<User>${'<a>'.repeat(depth)}${'</a>'.repeat(depth)}</User>`;
  test.each([
    ['with a DTD', '<!DOCTYPE User [<!ENTITY a "b">]><User><FirstName>&a;</FirstName></User>', {}, 400, 'DTD'],
    ['of nested XML', nested(2), {}, 400, 'too deep'],
    ['of very deep XML', nested(2300), {}, 400, 'too deep'],
    ['of very deep JSON', `{"a":${'['.repeat(8000)}${']'.repeat(8000)}}`, JSON_TYPE, 400, 'too deep'],
    ['that is oversized', { FirstName: 'x'.repeat(20_000) }, {}, 413, 'too large'],
    ['with another root', '<Credential/>', {}, 400, 'root element'],
    ['with a field twice', '<User><Inactive>true</Inactive><inactive>false</inactive></User>', {}, 400, 'twice'],
    ['that is not UTF-8', Buffer.from('{"FirstName":"Zoë"}', 'latin1'), JSON_TYPE, 400, 'send UTF-8'],
    ['with a cut character', Buffer.from('{"FirstName":"\xf0\x9f\x98"}', 'latin1'), JSON_TYPE, 400, 'send UTF-8'],
    ['in an unknown charset', '<User/>', { 'content-type': 'text/xml; charset=hex' }, 400, 'send UTF-8'],
    ['with half a character', '{"FirstName":"\\ud83d"}', JSON_TYPE, 400, 'not text'],
    ['that is a list', [], {}, 400, 'JSON object'],
    ['with a number that JSON rounds', '{"DtmfAccessId":12345678901234567890}', JSON_TYPE, 400, 'loses digits'],
    ['as a form would send it', '{"FirstName":"x"}', { 'content-type': 'text/plain' }, 415, 'Content-Type'],
  ])('%s is refused', async (_what, content, headers, status, message) => {
    expect(await admin.put(`users/${helpDesk.id}`, content, headers)).toMatchObject({
      status,
      text: expect.stringContaining(message),
    });
  });

  test('or a URL with a secret is not repeated in an error, a log or a table', async () => {
    const [user, secret] = [await stores.webUser(), '97531864'];
    const answers = [
      await admin.put(pinOf(user), `{"Credentials":"${secret}",}`, JSON_TYPE),
      await admin.put(pinOf(user), `<Credential><Credentials>${secret}</Credential>`),
      await admin.put(pinOf(user), { Locked: secret }),
      await admin.put(passwordOf(user), { Credentials: secret }),
      await admin.put(`user/credential/pin?newpin=${secret}`, {}),
      await admin.get(`users/${secret}`),
      await admin.get(`nothing?pin=${secret}`),
      await new Script(node.url, secret, secret).get('users'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([400, 400, 400, 400, 400, 404, 404, 401]);
    expect(await statusOf(admin.put(pinOf(user), { Credentials: secret }))).toBe(204);
    expect(answers.map(({ text }) => text).join() + node.stdout + node.stderr).not.toContain(secret);
    expect(await stores.leaked(secret, PASSWORD)).toEqual([]);
  });
});

test('without Redis, nobody is let in', async () => {
  await stores.redis.service.stop();
  expect(await statusOf(admin.get('users'))).toBe(503);
});
