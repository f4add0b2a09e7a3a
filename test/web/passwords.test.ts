import { describe, expect, test } from 'vitest';
import { NEW_PASSWORD, NEW_PIN, PASSWORD, PIN } from '../support/stores.js';
import { Client } from '../support/web.js';
import { change, signedIn, stack, url, useWebSite } from '../support/web-site.js';

useWebSite();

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
    expect((await client.get('/admin/rules')).text).toContain('Your password expires in 5 days');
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

  test('a change that comes too soon is told when it is allowed', async () => {
    const client = await signedIn();
    await stack.sql(`INSERT INTO vmgate.authentication_rules (name, min_age) VALUES ('patient', '1 day')`);
    await stack.setFlags(client.extension, `rule = 'patient', own_change_at = '2099-01-14 12:00Z'`);
    expect((await change(client, 'pin', NEW_PIN)).text).toMatch(/change it again from 1[56] Jan 2099/);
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
