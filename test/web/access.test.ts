import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sourceOfAddress } from '../../src/auth/address.js';
import { freePort } from '../../src/programs/ports.js';
import { ROOT, vmgate } from '../support/command.js';
import { NEW_PASSWORD, tally, times, WRONG_PIN } from '../support/stores.js';
import { Client, webSettings } from '../support/web.js';
import { lastSource, signedIn, stack, url, useWebSite } from '../support/web-site.js';

useWebSite();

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
