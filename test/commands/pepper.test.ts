import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { signIn } from '../../src/auth/sign-in.js';
import { sealHashes } from '../../src/postgres/sealer.js';
import { freePort } from '../../src/programs/ports.js';
import { scratch, vmgate } from '../support/command.js';
import { NEW_PIN, NO_ASTERISK, PASSWORD, PIN, Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const withPassword = async (auth, alias, secret) =>
  (
    await signIn(auth, {
      identity: { by: 'alias', value: alias },
      kind: 'password',
      secret,
      origin: { interface: 'web', source: null },
    })
  ).is;

test('with the pepper at hand, no unpeppered hash reaches the write-ahead log; without it, the commands still work', async () => {
  const log = join(stores.home.folder('postgres'), 'data/pg_wal');
  const hasUnsealed = () =>
    readdirSync(log, { withFileTypes: true }).some(
      (file) => file.isFile() && readFileSync(join(log, file.name)).includes('v1$unsealed$sha256$'),
    );
  const pinOf = async (args, env) => JSON.parse((await vmgate([...args, '--json'], env)).stdout).pin;

  expect(await stores.attempt('2001', await pinOf(['user', 'add', '2001'], stores.env))).toBe('admitted');
  expect(await stores.attempt('2001', await pinOf(['pin', 'reset', '2001'], stores.env))).toBe('admitted');
  expect(hasUnsealed()).toBe(false);
  expect(
    await stores.attempt('2001', await pinOf(['pin', 'reset', '2001'], { DATABASE_URL: stores.env.DATABASE_URL })),
  ).toBe('admitted');
  expect(hasUnsealed()).toBe(true);
});

test('a password stored under the PINs’ pepper is moved to its own', async () => {
  const { id, alias } = await stores.webUser();
  const { keyring, hasher } = stores.auth;
  const current = `WHERE user_id = '${id}' AND kind = 'password' AND is_current`;
  await stores.sql(`UPDATE vmgate._secrets SET hash = $1 ${current}`, await hasher.hash(id, 'pin', PASSWORD));
  await sealHashes(stores.database, keyring, hasher);
  expect(await stores.value(`SELECT pepper_id FROM vmgate._secrets ${current}`)).toBe(keyring.currentIds.password);
  expect(await withPassword(stores.auth, alias, PASSWORD)).toBe('admitted');
});

test('after the pepper is lost, "pepper reset" keeps the users and gives them a way in', async () => {
  const [user, boss] = [await stores.webUser(), await stores.webUser('is_admin = true')];
  await stores.command(['branch', 'add', 'north', '--url', 'http://127.0.0.1:1', '--username', 'centre'], {
    input: PASSWORD,
  });
  await sealHashes(stores.database, stores.auth.keyring, stores.auth.hasher);
  const everything = () => stores.sql('SELECT hash FROM vmgate._secrets ORDER BY id');
  const before = await everything();
  expect((await stores.command(['pepper', 'reset', '--yes'])).stdout).toContain('Nothing was changed');

  const fresh = { CREDENTIAL_PEPPER: 'a new pepper, as the old one is gone' };
  const run = (args, options?) => vmgate(args, { ...stores.env, ...NO_ASTERISK, ...fresh }, options);
  expect(
    (await vmgate(['serve'], { ...stores.env, ...NO_ASTERISK, ...fresh, HTTP_PORT: await freePort() })).stderr,
  ).toContain('vmgate pepper reset');
  const file = join(scratch(), 'pins.csv');
  expect((await run(['pepper', 'reset', '--pins', file], { input: 'no\n' })).code).toBe(1);
  expect((await run(['pepper', 'reset', '--yes', '--pins', join(file, 'nowhere')])).code).toBe(1);
  expect([await everything(), existsSync(file)]).toEqual([before, false]);

  const { code, stdout } = await run(['pepper', 'reset', '--pins', file], { input: 'yes\n' });
  expect([code, stdout]).toEqual([0, expect.stringContaining('"vmgate branch add" again: north')]);
  const auth = await stores.node(fresh);
  const [, pin] = new RegExp(`${user.alias}\\D+(\\d+)`).exec(readFileSync(file, 'utf8'));
  expect(await stores.attempt(user.extension, PIN, { auth })).toBe('wrong');
  expect((await stores.signIn(user.extension, pin, { auth })).standing).toEqual({ is: 'must_change' });
  expect(await withPassword(auth, user.alias, PASSWORD)).toBe('wrong');
  expect(await withPassword(auth, boss.alias, new RegExp(`password of ${boss.alias}: (\\S+)`).exec(stdout)[1])).toBe(
    'admitted',
  );
  expect((await run(['pin', 'set', user.extension], { input: NEW_PIN })).code).toBe(0);
  expect((await run(['doctor'])).stdout).toContain('ok    pepper');
});
