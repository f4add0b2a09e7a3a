import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { sourceOfAddress } from '../../src/auth/address.js';
import { freePort } from '../../src/standalone/ports.js';
import { ROOT, vmgate } from '../support/command.js';
import { Stack } from '../support/stack.js';
import { NEW_PASSWORD, NEW_PIN, PASSWORD, PIN, tally, times, WRONG_PIN } from '../support/stores.js';
import { Client, webSettings } from '../support/web.js';

const stack = new Stack();
let url;
beforeAll(async () => {
  const settings = await webSettings(await stack.start());
  url = settings.WEB_URL;
  await stack.serve(settings);
  await stack.sql(`UPDATE vmgate.settings SET exempt_sources = '{127.0.0.1}'`);
});
afterAll(() => stack.stop());

async function signedIn(assignments?) {
  const [user, client] = [await stack.webUser(assignments), new Client(url)];
  await client.signIn(user.alias);
  return Object.assign(client, user);
}
const change = (client, kind, secret, password = PASSWORD) =>
  client.post(`/account/${kind}`, { password, secret, again: secret });
const lastSource = () =>
  stack.value(`SELECT source FROM vmgate.audit_events WHERE event = 'sign_in_ok' ORDER BY id DESC`);

async function withSettings(assignments) {
  await stack.sql(`UPDATE vmgate.settings SET ${assignments}`);
  onTestFinished(() => stack.sql(`UPDATE vmgate.settings SET ${assignments.replace(/= [^,]+/g, '= DEFAULT')}`));
}

describe('passwords', () => {
  test('three wrong ones lock the password but not the PIN, and an unknown alias reads the same', async () => {
    const { alias, extension } = await stack.webUser();
    const tries = async (name) => {
      const pages = [];
      for (const password of ['a', 'b', 'c', PASSWORD])
        pages.push(await new Client(url).signIn(pages.length % 2 ? name.toUpperCase() : name, password));
      return pages.map(({ status, text }) => `${status} ${/role="alert">(.*?)</.exec(text)[1]}`);
    };
    const real = await tries(alias);
    expect(real.map((line) => /locked/.test(line))).toEqual([false, false, true, true]);
    expect(await tries('nobody')).toEqual(real);
    expect(await stack.attempt(extension, PIN)).toBe('admitted');
  });

  test('a change names the rule that it breaks, and leaves the PIN alone', async () => {
    const client = await signedIn();
    await stack.sql(
      `INSERT INTO vmgate.authentication_rules (name, kind, min_length, min_changed_characters) VALUES ('picky', 'password', 8, 3)`,
    );
    await stack.setFlags(client.extension, `rule = 'picky'`, 'password');
    for (const [secret, rule] of [
      ['Plum-tree-8', 'too_similar'],
      [PASSWORD, 'reused'],
      ['Ab-1', 'too_short'],
      ['Password1', 'common'],
    ]) {
      expect(await change(client, 'password', secret)).toMatchObject({
        status: 400,
        text: expect.stringContaining(`(${rule})`),
      });
    }
    expect((await change(client, 'password', NEW_PASSWORD)).status).toBe(200);
    expect((await change(client, 'password', PASSWORD, NEW_PASSWORD)).text).toContain('(reused)');
    expect((await new Client(url).signIn(client.alias, NEW_PASSWORD.normalize('NFD'))).text).toContain('Sign out');
    expect(await stack.attempt(client.extension, PIN)).toBe('admitted');
  });

  test('one that is expiring is warned of, and one that has expired opens nothing but its change', async () => {
    const client = await signedIn('is_admin = true');
    await stack.setFlags(client.extension, `changed_at = now() - interval '2760 hours'`, 'password');
    expect((await client.get('/account')).text).toContain('expires in 5 days');
    expect((await client.get('/admin/rules')).text).toContain('password expires: 5');
    expect((await client.get('/admin/users?filter=expiring')).text.match(/>user\d+</g)).toEqual([`>${client.alias}<`]);
    await stack.setFlags(client.extension, `changed_at = now() - interval '121 days'`, 'password');
    const pages = [
      await client.get('/account'),
      await client.get('/admin/users'),
      await change(client, 'pin', NEW_PIN),
    ];
    expect(pages.map(({ path }) => path)).toEqual(Array(3).fill('/account/password'));
    expect(await stack.attempt(client.extension, NEW_PIN)).toBe('wrong');
  });

  test('a PIN change needs the password, counts a wrong one, and does not lift a lock that needs an administrator', async () => {
    const client = await signedIn();
    expect((await change(client, 'pin', NEW_PIN, 'wrong')).status).toBe(401);
    expect(await stack.failures(client.extension, 'password')).toBe(1);
    await stack.setFlags(client.extension, `locked_until = 'infinity'`);
    expect((await change(client, 'pin', NEW_PIN)).text).toContain('only an administrator can unlock it');
    expect(await stack.attempt(client.extension, NEW_PIN)).toBe('locked');
  });

  test('two entries that differ change nothing', async () => {
    const client = await signedIn();
    expect(
      (await client.post('/account/pin', { password: PASSWORD, secret: NEW_PIN, again: '612395' })).text,
    ).toContain('differ');
    expect(await stack.attempt(client.extension, PIN)).toBe('admitted');
  });

  test('admin add with a password that is refused promotes nobody and adds nobody', async () => {
    const { alias, extension } = await stack.webUser();
    for (const name of [alias, 'newcomer'])
      expect((await stack.command(['admin', 'add', name], { input: 'weak' })).stderr).toContain('(too_short)');
    expect([
      (await stack.account(extension)).isAdmin,
      await stack.sql(`SELECT FROM vmgate.users WHERE alias = 'newcomer'`),
    ]).toEqual([false, []]);
  });

  test('admin add makes one without a mailbox, with a piped password or a one-time one', async () => {
    const { password } = JSON.parse((await stack.command(['admin', 'add', 'ops', '--json'])).stdout);
    expect((await new Client(url).signIn('ops', password, '/admin')).path).toBe('/account/password');
    await stack.command(['admin', 'add', 'night-shift', '--permanent'], { input: `${PASSWORD}\n` });
    expect((await new Client(url).signIn('night-shift', PASSWORD, '/admin')).path).toBe('/admin/overview');
    await stack.command(['password', 'set', 'ops', '--permanent'], { input: NEW_PASSWORD });
    expect((await new Client(url).signIn('ops', NEW_PASSWORD)).text).not.toContain('Phone PIN');
    expect(await stack.leaked(password, PASSWORD, 'night-shift')).toEqual(['night-shift']);
  });
});

describe('sessions', () => {
  test('the cookie is new at sign-in, cannot be altered, and is dead after sign-out', async () => {
    const [user, other, client, thief] = [
      await stack.webUser(),
      await stack.webUser(),
      new Client(url),
      new Client(url),
    ];
    const { headers } = await client.get('/account');
    expect(headers.get('set-cookie')).toMatch(/; HttpOnly; SameSite=Lax$/);
    const { port } = new URL(url);
    const works = (cookie, name = `vmgate-web${port}`, area = '/account') =>
      Object.assign(thief, { cookies: new Map([[name, cookie]]) }).isSignedIn(area);
    const planted = client.cookies.get(`vmgate-web${port}`);
    await client.signIn(user.alias);
    const token = client.cookies.get(`vmgate-web${port}`);
    const [body, signature] = token.split('.');
    const altered = `${Buffer.from(Buffer.from(body, 'base64url').toString().replace(user.id, other.id)).toString('base64url')}.${signature}`;
    expect([
      await works(planted),
      await works(altered),
      await works(token, `vmgate-visual${port}`, '/visual'),
      await works(token),
    ]).toEqual([false, false, false, true]);
    await client.post('/account/sign-out');
    expect(await works(token)).toBe(false);
  });

  test.each([
    ['a change of password elsewhere', (user) => stack.setPin(user.extension, NEW_PASSWORD, 'password')],
    [
      'a deactivation, even one undone',
      (user) =>
        stack.sql(
          `UPDATE vmgate.users SET active = false WHERE id = '${user.id}'; UPDATE vmgate.users SET active = true WHERE id = '${user.id}'`,
        ),
    ],
    [
      'a new number',
      (user) => stack.sql(`UPDATE vmgate.users SET extension = '5' || extension WHERE id = $1`, user.id),
    ],
    ['a move to the directory', (user) => stack.sql('UPDATE vmgate.users SET directory = true WHERE id = $1', user.id)],
    [
      'the inactivity limit',
      (user) =>
        withSettings('inactivity_days = 30').then(() =>
          stack.sql(`UPDATE vmgate.users SET last_sign_in_at = '2000-01-01' WHERE id = $1`, user.id),
        ),
    ],
    ['loss of the role', (user) => stack.sql('UPDATE vmgate.users SET is_admin = false WHERE id = $1', user.id)],
    ['an administrator’s lock', (user) => stack.setFlags(user.extension, 'locked = true', 'password')],
  ])('end at %s', async (_name, event) => {
    const client = await signedIn('is_admin = true');
    expect(await client.isSignedIn('/admin/users')).toBe(true);
    await event(client);
    expect(await client.isSignedIn('/admin/users')).toBe(false);
  });

  test('end when idle, which frees the telephony slot, and at their lifetime however busy', async () => {
    await withSettings(
      `visual_idle_timeout = '4 s', web_idle_timeout = '4 s', web_session_lifetime = '14 s', max_telephony_sessions = 1`,
    );
    const [idle, busy] = [await signedIn(), await signedIn()];
    await idle.signInVisual(idle.extension);
    expect(await stack.attempt(idle.extension, PIN)).toBe('session_limit');
    for (let step = 0; step < 9; step++) await Promise.all([delay(500), expect(busy.isSignedIn()).resolves.toBe(true)]);
    expect([
      await idle.isSignedIn(),
      await idle.isSignedIn('/visual'),
      await stack.attempt(idle.extension, PIN),
    ]).toEqual([false, false, 'admitted']);
    await expect.poll(() => busy.isSignedIn(), { timeout: 14_000, interval: 250 }).toBe(false);
  });

  test('/visual takes an alternate number, warns of expiry, and closes when the PIN expires', async () => {
    const [extension, client] = [await stack.user(), new Client(url)];
    await stack.sql(`SELECT vmgate.add_alternate_extension($1, '+12025550166')`, extension);
    await stack.setFlags(extension, `changed_at = now() - interval '4248 hours'`);
    expect((await client.signInVisual('+1 (202) 555-0166')).text).toMatch(
      new RegExp(`Messages for ${extension}.*expires in 3 days`, 's'),
    );
    await stack.setFlags(extension, `changed_at = '2000-01-01'`);
    expect([await client.isSignedIn('/visual'), await stack.sessions(extension)]).toEqual([false, 0]);
  });

  test('a new PIN takes the slot of a visual session of the old one, and one that must be changed opens nothing', async () => {
    await withSettings('max_telephony_sessions = 1');
    const [extension, client] = [await stack.user(), new Client(url)];
    await client.signInVisual(extension);
    const pin = await stack.value('SELECT vmgate.reset_pin($1)', extension);
    expect([await stack.attempt(extension, pin), await client.isSignedIn('/visual')]).toEqual(['admitted', false]);
    expect(await client.signInVisual(extension, pin)).toMatchObject({
      status: 403,
      text: expect.stringContaining('must be changed first'),
    });
    expect(await stack.sessions(extension)).toBe(0);
  });
});

describe('access', () => {
  /** Every form that the pages of the console offer, so that a new one is covered without being listed. */
  const consoleActions = async (admin, id) => {
    const pages = [
      'overview',
      'users',
      'users/new',
      `users/${id}`,
      'sessions',
      'rules',
      'templates',
      'settings',
      'import',
      'branches',
      'audit',
    ].map((page) => `/admin/${page}`);
    const texts = await Promise.all(pages.map(async (page) => (await admin.get(page)).text));
    const actions = new Set(
      [...texts.join().matchAll(/method="post" action="(\/admin\/.*?)"/g)].map((match) => match[1]),
    );
    actions.delete('/admin/sign-out');
    return {
      pages,
      actions: [...actions, '/admin/import/apply', '/admin/sources/unblock', '/admin/branches/north/provision'],
    };
  };

  test('no page or action of the console opens to a stranger, a user or a forged form', async () => {
    const [admin, user, stranger] = [await signedIn('is_admin = true'), await signedIn(), new Client(url)];
    await stranger.get('/admin');
    const { pages, actions } = await consoleActions(admin, user.id);
    expect(actions.length).toBeGreaterThan(17);
    const before = await stack.value('SELECT max(id) FROM vmgate.audit_events');
    const statuses = async (requests) => Object.keys(tally((await Promise.all(requests)).map(({ status }) => status)));
    expect(
      await statuses([...pages.map((page) => stranger.get(page)), ...actions.map((path) => stranger.post(path))]),
    ).toEqual(['401']);
    expect(await statuses([...pages.map((page) => user.get(page)), ...actions.map((path) => user.post(path))])).toEqual(
      ['403'],
    );

    const forms = actions.filter((path) => path !== '/admin/import');
    const forgeries = [[{ csrf: '' }], [{ csrf: user.csrf }], [{}, { 'sec-fetch-site': 'cross-site' }]];
    expect(await statuses(forgeries.flatMap((forgery) => forms.map((path) => admin.post(path, ...forgery))))).toEqual([
      '403',
    ]);
    const body = new FormData();
    body.append('file', new Blob(['Extension\n1']));
    expect((await admin.request('/admin/import', { method: 'POST', body })).status).toBe(403);
    expect(await stack.value('SELECT max(id) FROM vmgate.audit_events')).toBe(before);
  });

  test('an upload is only ever CSV, and bounded', async () => {
    const admin = await signedIn('is_admin = true');
    const upload = (content) => {
      const body = new FormData();
      body.append('csrf', admin.csrf);
      body.append('file', new Blob([content]), 'voicemail.conf');
      return admin.request('/admin/import', { method: 'POST', body });
    };
    expect(await upload(`#include ${join(ROOT, 'test/fixtures/voicemail.conf')}`)).toMatchObject({
      status: 400,
      text: expect.stringContaining('no row of headings'),
    });
    expect((await upload(`Extension\n${'1\n'.repeat(2001)}`)).text).toContain('over 2000 rows');
    expect((await upload('x'.repeat(1_100_000))).status).toBe(413);
    expect((await admin.post('/account/password', { secret: 'x'.repeat(20_000) })).status).toBe(413);
  });

  test('nobody reaches another’s messages, or a file outside the mailbox', async () => {
    const [owner, other] = await times(2, () => stack.user());
    const inbox = join(stack.asterisk.spool, 'voicemail/default', owner, 'INBOX');
    mkdirSync(inbox, { recursive: true });
    for (const name of ['msg0000', 'msg0001'])
      writeFileSync(join(inbox, `${name}.txt`), `[message]\norigtime=1700000000\nmsg_id=${name}\n`);
    writeFileSync(join(inbox, 'msg0000.wav'), '0123456789');
    symlinkSync(join(stack.home.path, 'secrets/pepper'), join(inbox, 'msg0001.wav'));

    const [mine, theirs] = [new Client(url), new Client(url)];
    const links = [...(await mine.signInVisual(owner)).text.matchAll(/<audio.*? src="(.*?)"/g)].map(
      (match) => match[1],
    );
    await theirs.signInVisual(other);
    expect(links).toHaveLength(1);
    expect(await mine.get(links[0], { range: 'bytes=2-4' })).toMatchObject({ status: 206, text: '234' });
    const refused = [
      theirs.get(links[0]),
      theirs.get(`/visual/messages/..%2F${owner}%2FINBOX%2Fmsg0000`),
      new Client(url).get(links[0]),
    ];
    expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([404, 404, 401]);
  });

  test('the last administrator cannot be removed, deactivated or demoted by accident', async () => {
    const admin = await signedIn('is_admin = true');
    await stack.sql('UPDATE vmgate.users SET is_admin = false WHERE id <> $1', admin.id);
    await stack.sql(`INSERT INTO vmgate.users (alias, is_admin) VALUES ('has-no-password', true)`);
    const path = `/admin/users/${admin.id}`;
    const attempts = [
      [`${path}/remove`, { confirm: admin.alias }],
      [`${path}/active`, { active: 'false' }],
      [path, { alias: admin.alias, extension: admin.extension }],
      [`${path}/password/flags`, { rule: 'default_password', locked: 'true' }],
    ];
    for (const attempt of attempts)
      expect(await admin.post(...attempt)).toMatchObject({
        status: 400,
        text: expect.stringContaining('is the last administrator'),
      });
    expect((await stack.command(['user', 'remove', admin.alias])).stderr).toContain('is the last administrator');
  });

  test('a form that has gone stale changes only what was edited in it', async () => {
    const [admin, user] = [await signedIn('is_admin = true'), await stack.webUser('is_admin = true')];
    const path = `/admin/users/${user.id}`;
    const details = new RegExp(`action="${path}">(.*?)</form>`, 's').exec((await admin.get(path)).text)[1];
    const shown = [...details.matchAll(/name="shown\.(\w+)" value="(.*?)"/g)];
    const form = Object.fromEntries(
      shown.flatMap(([, name, value]) => [[`shown.${name}`, value], ...(value === 'false' ? [] : [[name, value]])]),
    );
    await stack.sql(
      `UPDATE vmgate.users SET is_admin = false WHERE id = '${user.id}'; SELECT vmgate.add_alternate_extension('${user.extension}', '7001')`,
    );
    await admin.post(path, { ...form, last_name: 'Smith' });
    expect(await stack.account('7001')).toMatchObject({ lastName: 'Smith', isAdmin: false });

    expect((await admin.post(path, { ...form, alternates: '7001 7002' })).text).toContain('Put commas between');
    expect((await admin.post(path, { ...form, directory: 'true' })).text).toContain('LDAP is not set up');
    expect((await admin.post(path, { ...form, extension: '7003' })).text).toContain(
      `still in voicemail/default/${user.extension}`,
    );
  });

  test('the console lists an inactive user, sets them active, and sets their password', async () => {
    const [admin, user] = [await signedIn('is_admin = true'), await stack.webUser('active = false')];
    const listed = async () => (await admin.get('/admin/users?filter=inactive')).text.includes(`>${user.alias}<`);
    expect(await listed()).toBe(true);
    await admin.post(`/admin/users/${user.id}/active`, { active: 'true' });
    await admin.post(`/admin/users/${user.id}/password/set`, { secret: NEW_PASSWORD });
    expect([await listed(), (await new Client(url).signIn(user.alias, NEW_PASSWORD)).path]).toEqual([
      false,
      '/account/password',
    ]);
  });

  test('odd input gets a page, not a fault', async () => {
    const admin = await signedIn('is_admin = true');
    const paths = [
      '/admin/users/x',
      '/admin/users?q=%00&page=1e99',
      '/admin/users?q=a&q=b',
      '/admin/rules?name=none',
      '/admin/audit?before=-1',
      '/nothing',
    ];
    expect(await Promise.all(paths.map(async (path) => (await admin.get(path)).status))).toEqual([
      404, 200, 200, 404, 200, 404,
    ]);
    expect((await new Client(url).signIn("\0' OR 1=1 --", '\0')).status).toBe(401);
    expect(stack.logs()).not.toContain('a page failed');
  });
});

describe('exposure', () => {
  test('the pages are off until configured, and then /metrics is only on its own port', async () => {
    const off = await stack.startNode({ ARI_APP: 'off' });
    expect([(await off.get('/account')).status, (await off.get('/metrics')).status]).toEqual([404, 200]);
    const port = await freePort();
    const on = await stack.startNode({
      ARI_APP: 'on',
      WEB_URL: 'https://voicemail.example.com',
      TRUSTED_PROXIES: '127.0.0.1',
      METRICS_PORT: port,
    });
    const apart = (path) => fetch(`http://127.0.0.1:${port}${path}`);
    expect(
      (await Promise.all([on.get('/metrics'), apart('/metrics'), apart('/account')])).map(({ status }) => status),
    ).toEqual([404, 200, 404]);

    const { headers } = await on.get('/account');
    expect(headers.get('set-cookie')).toMatch(/^__Host-vmgate-web=.*; Secure/);
    expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
    expect((await vmgate(['serve'], { ...stack.env, WEB_URL: 'http://voicemail.example.com' })).stderr).toContain(
      'WEB_URL must be https',
    );
    expect((await vmgate(['serve'], { ...stack.env, WEB_URL: 'https://voicemail.example.com' })).stderr).toContain(
      'name your proxy',
    );
  });

  test('a forwarded address is believed only from a configured proxy, and then has its own limit', async () => {
    const { alias } = await stack.webUser();
    const forwarded = { 'x-forwarded-for': '198.51.100.1, 192.0.2.7' };
    await new Client(url, forwarded).signIn(alias);
    expect(await lastSource()).toBe('127.0.0.1');

    const settings = await webSettings(stack);
    await stack.startNode({ ...settings, ARI_APP: 'proxied', TRUSTED_PROXIES: '127.0.0.1' });
    const behind = () => new Client(settings.WEB_URL, forwarded);
    await behind().signIn(alias);
    expect(await lastSource()).toBe('192.0.2.7');
    await times(10, (index) => behind().signInVisual(`6600${index}`, WRONG_PIN));
    expect([(await behind().signIn(alias)).status, (await new Client(settings.WEB_URL).signIn(alias)).status]).toEqual([
      429, 200,
    ]);
  });

  test('an IPv6 network is one source', () => {
    const addresses = [
      '2001:db8:0:1::7',
      '2001:0DB8::1:aaaa:b:c:d',
      '[2001:db8:0:1::7]:443',
      '::ffff:192.0.2.7',
      '192.0.2.7:51234',
    ];
    expect(addresses.map(sourceOfAddress)).toEqual([...Array(3).fill('2001:db8:0:1::/64'), '192.0.2.7', '192.0.2.7']);
  });

  test('with Redis down, a session opens nothing and a sign-in says why', async () => {
    const client = await signedIn();
    await stack.redis.service.stop();
    expect([(await client.get('/account')).status, (await new Client(url).signIn(client.alias)).status]).toEqual([
      503, 503,
    ]);
  });
});
