import { describe, expect, test } from 'vitest';
import { plain, Raw } from '../support/imap.js';
import { gatewayWith, loggedIn, login, open, sessions, settings, stack, useImapSite } from '../support/imap-site.js';
import { NEW_PASSWORD, PASSWORD, PIN, tally, times } from '../support/stores.js';
import { Client } from '../support/web.js';

useImapSite();

describe('the rules', () => {
  test('a wrong password sent by AUTHENTICATE and then by LOGIN, as Thunderbird does, is one guess', async () => {
    const user = await stack.webUser();
    const raw = await open();
    for (const typo of ['Plum-tree-8', 'Plum-tree-7']) {
      expect(await raw.say(`a AUTHENTICATE PLAIN ${plain('', user.alias, typo)}`)).toContain('AUTHENTICATIONFAILED');
      expect(await raw.say(`b LOGIN ${user.alias} ${typo}`)).toContain('AUTHENTICATIONFAILED');
    }
    expect(await stack.failures(user.extension, 'password')).toBe(2);
    expect(await raw.say(`c LOGIN ${user.alias} ${PASSWORD}`)).toMatch(/^c OK/m);
  });

  test('a mailbox with its context logs in, and never to mail that is filed under a number which another context has', async () => {
    const { extension, alias } = await stack.webUser();
    await stack.newcomer(`${extension}@south`);
    const logIn = async (userFormat, name) =>
      (await Raw.open(await gatewayWith({ backend: { userFormat } }))).say(`a LOGIN ${name} ${PASSWORD}`);
    expect(await logIn('{id}', `${extension}@default`)).toMatch(/^a OK/m);
    expect(await logIn('{id}', extension)).toContain('AUTHENTICATIONFAILED');
    expect(await logIn('{mailbox}', alias)).toMatch(/^a OK/m);
    expect(await logIn('{extension}', alias)).toContain('UNAVAILABLE');
  });

  test('six right logins at once, at a limit of 4, admit exactly 4 and lock nothing', async () => {
    const user = await stack.webUser();
    expect(tally(await times(6, () => login(user.alias)))).toEqual({ OK: 4, LIMIT: 2 });
    await expect
      .poll(async () => tally(await stack.events(user.extension)))
      .toEqual({ sign_in_ok: 4, 'sign_in_refused:session_limit': 2 });
    expect([await stack.failures(user.extension, 'password'), await stack.attempt(user.extension, PIN)]).toEqual([
      0,
      'admitted',
    ]);
  });

  test('three wrong passwords lock /account, but not the PIN', async () => {
    const { alias, extension } = await stack.webUser();
    expect(tally(await times(5, () => login(alias, 'wrong')))).toEqual({ AUTHENTICATIONFAILED: 3, CONTACTADMIN: 2 });
    expect((await new Client(settings.WEB_URL).signIn(alias)).text).toContain('This account is locked');
    await stack.dialIntoMailbox(extension);
  });

  test.each(['must_change = true', `changed_at = now() - interval '121 days'`])(
    'with %s, the login fails and says where to change it',
    async (flags) => {
      const user = await stack.webUser();
      await stack.setFlags(user.extension, flags, 'password');
      expect(await (await open()).say(`a LOGIN ${user.alias} ${PASSWORD}`)).toBe(
        `a NO [EXPIRED] Your password must be changed. Change it at ${settings.WEB_URL}/account\r\n`,
      );
      expect(await sessions(user)).toBe(0);
    },
  );

  test('the password that was just replaced is refused without locking, even with no history; others still count', async () => {
    const { alias, extension } = await stack.webUser();
    await stack.sql(
      `INSERT INTO vmgate.authentication_rules (name, kind, history) VALUES ('forgetful', 'password', 0)`,
    );
    await stack.setFlags(extension, `rule = 'forgetful'`, 'password');
    for (const password of ['One-time-77', NEW_PASSWORD]) await stack.setPin(extension, password, 'password');
    await login(alias, 'wrong');
    expect(tally(await times(8, () => login(alias, PASSWORD)))).toEqual({ AUTHENTICATIONFAILED: 8 });
    expect([await stack.failures(extension, 'password'), await login(alias, NEW_PASSWORD)]).toEqual([1, 'OK']);
  });

  test('a directory user logs in with the directory’s password', async () => {
    await stack.sql(`INSERT INTO vmgate.users (alias, directory) VALUES ('zoe', true)`);
    expect([await login('zoe', 'wrong'), await login('ZOE', 'from the directory')]).toEqual([
      'AUTHENTICATIONFAILED',
      'OK',
    ]);
  });

  test('a logout, a close, a reset and a half-close each free their slot', async () => {
    const user = await stack.webUser();
    const [out, closed, reset, half] = await times(4, () => loggedIn(user));
    expect(await sessions(user)).toBe(4);
    await out.say('b LOGOUT');
    closed.socket.destroy();
    reset.socket.resetAndDestroy();
    half.socket.end();
    await expect.poll(() => sessions(user), { timeout: 8000 }).toBe(0);
  });

  test('a client that goes in the middle of its login takes no slot', async () => {
    const user = await stack.webUser();
    const raw = await open();
    raw.socket.write(`a LOGIN ${user.alias} ${PASSWORD}\r\n`, () => setTimeout(() => raw.socket.destroy(), 5));
    await expect.poll(() => stack.events(user.extension)).toEqual(['sign_in_ok']);
    await expect.poll(() => sessions(user), { timeout: 8000 }).toBe(0);
  });

  test('deactivating a user ends their connections, and nobody else’s', async () => {
    const [user, other] = await times(2, () => stack.webUser());
    const [ended, kept] = await Promise.all([loggedIn(user), loggedIn(other)]);
    await stack.sql('UPDATE vmgate.users SET active = false WHERE id = $1', user.id);
    expect(await ended.read()).toMatch(/^\* BYE/);
    expect([await login(user.alias), await kept.say('b NOOP')]).toEqual([
      'CONTACTADMIN',
      expect.stringMatching(/^b OK/),
    ]);
    await expect.poll(() => sessions(user)).toBe(0);

    const [session] = await stack.auth.sessions.list(other.id, 9);
    await stack.auth.sessions.end(other.id, session.id);
    expect(await kept.read()).toMatch(/^\* BYE An administrator/);
  });
});
