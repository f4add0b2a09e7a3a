import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { NEW_PASSWORD, PIN } from '../support/stores.js';
import { Client } from '../support/web.js';
import { signedIn, stack, url, useWebSite, withSettings } from '../support/web-site.js';

useWebSite();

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
