import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort } from '../../src/programs/ports.js';
import { NEW_PIN, NO_ASTERISK, PASSWORD, PIN, Stores, times, WRONG_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';

const stores = new Stores();
let url;
beforeAll(async () => {
  await stores.start();
  const port = await freePort();
  url = `http://127.0.0.1:${port}`;
  await (await stores.launchNode({ ...NO_ASTERISK, HTTP_PORT: port, WEB_URL: url })).logged(
    'not connected to Asterisk',
  );
});
afterAll(() => stores.stop());

async function signedIn(role) {
  const [client, user] = [new Client(url), await stores.webUser(`${role} = true`)];
  await client.signIn(user.alias, PASSWORD, '/admin');
  return Object.assign(client, user);
}

test('the first page shows what needs attention, in the site’s time zone, and lifts a refusal', async () => {
  const admin = await signedIn('is_admin');
  expect((await admin.get('/admin')).text).toContain('Nothing needs attention');
  await expect(stores.sql(`UPDATE vmgate.settings SET time_zone = 'Paris'`)).rejects.toThrow(
    'no time zone named "Paris"',
  );
  await stores.sql(`UPDATE vmgate.settings SET time_zone = 'Asia/Tokyo', source_failure_accounts = 2`);

  const [locked, expiring] = await times(2, () => stores.user());
  await stores.setFlags(locked, `locked_until = '2099-01-01 00:00Z'`);
  await stores.setFlags(expiring, `changed_at = now() - interval '170 days'`);
  const source = '+12025550143';
  for (const extension of ['98', '99']) await stores.attempt(extension, WRONG_PIN, { source });
  await stores.sql(
    `INSERT INTO vmgate.branches (name, access, pepper_id, last_error) VALUES ('north', '', '', 'no answer')`,
  );
  await stores.sql(`INSERT INTO vmgate._mailer VALUES (true, now(), now(), '<relay> denied')`);

  const cards = (await admin.get('/admin')).text
    .split('<h2>')
    .slice(1)
    .map((card) => card.replace(/<\/?(?!relay)\w.*?>/g, ' '));
  expect(cards).toEqual([
    expect.stringMatching(new RegExp(`^Locked.*${locked}.*1 Jan 2099, 09:00`, 's')),
    expect.stringContaining(source),
    expect.stringMatching(/^Failing branches.*north.*No answer/s),
    expect.stringMatching(/^Mail is failing.*<relay> denied/s),
    expect.stringMatching(new RegExp(`^Expiring.*${expiring}`, 's')),
  ]);
  expect(await stores.attempt(expiring, PIN, { source })).toBe('throttled');
  await admin.post('/admin/sources/unblock', { source });
  expect(await stores.attempt(expiring, PIN, { source })).toBe('admitted');
  await expect
    .poll(() => stores.value(`SELECT administrator FROM vmgate.audit_events WHERE event = 'source_unblocked'`))
    .toBe(admin.alias);
});

test('inactive users do not crowd out those whose PIN is expiring', async () => {
  const desk = await signedIn('is_helpdesk');
  const gone = Array.from({ length: 22 }, (_, index) => String(100 + index));
  await stores.manyUsers(gone);
  const expiring = await stores.user();
  for (const extension of [...gone, expiring])
    await stores.setFlags(extension, `changed_at = now() - interval '170 days'`);
  await stores.sql('UPDATE vmgate.settings SET inactivity_days = 90');
  await stores.sql('UPDATE vmgate.users SET active = false WHERE extension = ANY ($1)', gone.slice(0, 11));
  await stores.sql(`UPDATE vmgate.users SET created_at = '2001-01-01' WHERE extension = ANY ($1)`, gone.slice(11));
  expect((await desk.get('/admin')).text).toContain(`>${expiring}<`);
});

test('the first page names an address that was refused until it is corrected, and mail that nobody sends', async () => {
  const [admin, sam] = [await signedIn('is_admin'), await stores.webUser(`email = 'sam@gone.example'`)];
  await stores.sql(`DELETE FROM vmgate._notices; DELETE FROM vmgate._mailer;
    INSERT INTO vmgate._mailer VALUES (true, now() - interval '16 minutes');
    INSERT INTO vmgate._refused_addresses VALUES ('${sam.id}', 'sam@gone.example', now(), '550 No such user')`);
  const page = async () => (await admin.get('/admin')).text;
  expect(await page()).toMatch(new RegExp(`addresses to correct.*>${sam.alias}<.*No such user`, 's'));
  expect(await page()).not.toContain('Mail is');

  await stores.sql(`UPDATE vmgate.users SET email = 'sam@example.com' WHERE id = $1`, sam.id);
  await stores.setPin(sam.extension, NEW_PIN);
  expect(await page()).not.toContain('addresses to correct');
  expect(await page()).toContain('no running server can send: 1');

  await stores.sql(`UPDATE vmgate._notices SET created_at = now() - interval '4 days'`);
  expect(await page()).toMatch(new RegExp(`not delivered.*>${sam.alias}<.*No server sent it in time`, 's'));
});

test('the advice on a PIN or password fits the user', async () => {
  const desk = await signedIn('is_helpdesk');
  const [shared, visitor, sam] = await times(3, () => stores.webUser());
  const { id: newcomer } = await stores.account((await stores.newcomer()).extension);
  const expired = `changed_at = now() - interval '200 days'`;
  await stores.setFlags(shared.extension, `${expired}, cannot_change = true`);
  await stores.setFlags(visitor.extension, expired);
  await stores.sql(`INSERT INTO vmgate._provisioned VALUES ($1, '{}')`, visitor.id);
  await stores.setFlags(sam.extension, expired, 'password');
  for (const [id, advice] of [
    [shared.id, 'may not change this PIN, so they cannot sign in'],
    [visitor.id, 'cannot sign in at this branch until'],
    [sam.id, 'mail programs (IMAP) and scripts cannot sign in'],
    [newcomer, 'only an administrator can set it'],
  ])
    expect((await desk.get(`/admin/users/${id}`)).text).toContain(advice);
});

test('the help desk finds a user, sees why they cannot sign in, unlocks and resets, under its own name', async () => {
  const [desk, sam] = [await signedIn('is_helpdesk'), await stores.webUser()];
  await stores.setFlags(sam.extension, `locked_until = 'infinity'`);
  expect((await desk.get(`/admin/users?q=${sam.alias}`)).text).toContain(`/admin/users/${sam.id}`);
  expect((await desk.get(`/admin/users/${sam.id}`)).text).toContain('too many wrong attempts');
  await desk.post(`/admin/users/${sam.id}/unlock`);
  expect(await stores.attempt(sam.extension, PIN)).toBe('admitted');
  const [, pin] = /class="secret">(\d+)/.exec((await desk.post(`/admin/users/${sam.id}/pin/reset`)).text);
  expect(await stores.attempt(sam.extension, pin)).toBe('admitted');
  expect(
    await stores.sql('SELECT event FROM vmgate.audit_events WHERE administrator = $1 ORDER BY id', desk.alias),
  ).toEqual([{ event: 'unlocked' }, { event: 'pin_changed' }]);
});

test('the help desk has the limits of the SQL role', async () => {
  const [desk, sam, boss] = [
    await signedIn('is_helpdesk'),
    await stores.webUser(),
    await stores.webUser('is_admin = true'),
  ];
  await stores.setFlags(sam.extension, 'locked = true');
  await stores.setFlags(boss.extension, `locked_until = 'infinity'`, 'password');
  for (const { id } of [sam, boss])
    expect((await desk.post(`/admin/users/${id}/unlock`)).text).toContain('Only an administrator can unlock this');

  const ofUser = [
    '',
    '/active',
    '/remove',
    '/end-session',
    '/pin/set',
    '/pin/flags',
    '/pin/invite',
    '/password/reset',
    '/password/set',
    '/password/flags',
  ];
  const posts = [
    ...ofUser.map((path) => `/users/${desk.id}${path}`),
    '/users/new',
    '/settings',
    '/rules',
    '/templates',
    '/import/apply',
    '/sources/unblock',
    '/branches/north/provision',
  ];
  const gets = ['/users/new', '/sessions', '/settings', '/rules', '/templates', '/import', '/branches'];
  const pages = [
    ...(await Promise.all(posts.map((path) => desk.post(`/admin${path}`, { is_admin: 'true', secret: NEW_PIN })))),
    ...(await Promise.all(gets.map((path) => desk.get(`/admin${path}`)))),
  ];
  expect(pages.filter(({ text }) => !text.includes('You are not an administrator')).map(({ path }) => path)).toEqual(
    [],
  );

  await stores.sql('UPDATE vmgate.users SET is_helpdesk = false WHERE id = $1', desk.id);
  expect(await desk.isSignedIn('/admin')).toBe(false);
});
