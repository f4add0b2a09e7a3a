import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { scratch, vmgate } from '../support/command.js';
import { NEW_PIN, PIN, Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

describe('pin set', () => {
  test('makes the user change it, unless it is permanent', async () => {
    const extension = await stores.user();
    expect((await stores.command(['pin', 'set', extension], { input: `${NEW_PIN}\r\n` })).code).toBe(0);
    expect((await stores.signIn(extension, NEW_PIN)).standing).toEqual({ is: 'must_change' });
    expect((await stores.command(['pin', 'set', extension, '--permanent'], { input: '058193' })).code).toBe(0);
    expect((await stores.signIn(extension, '058193')).standing).toEqual({ is: 'good' });
    expect(await stores.attempt(extension, '58193')).toBe('wrong');
  });

  test.each([
    [[], '928766', 1, '(name)'],
    [[], '', 1, 'one line on standard input'],
    [['928766'], '', 2, 'too many arguments'],
    [['--pin=928766'], '', 2, "unknown option '--pin'"],
  ])('with %o and input %j changes nothing, and does not repeat the PIN', async (args, input, code, cause) => {
    const extension = await stores.user();
    const result = await stores.command(['pin', 'set', extension, ...args], { input });
    expect(result).toMatchObject({ code, stderr: expect.stringContaining(cause) });
    expect(result.stdout + result.stderr).not.toContain('928766');
    expect(await stores.attempt(extension, PIN)).toBe('admitted');
  });

  test('refuses to hash with the wrong pepper', async () => {
    const result = await vmgate(
      ['pin', 'set', await stores.user()],
      { ...stores.env, CREDENTIAL_PEPPER: 'x'.repeat(32) },
      { input: NEW_PIN },
    );
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('CREDENTIAL_PEPPER is not the pepper') });
  });
});

describe('pin check', () => {
  test('answers a line for a line, with the user’s name, numbers and rule', async () => {
    await stores.user({ min_length: 5 }, '4071');
    const { stdout } = await stores.command(['pin', 'check', '--extension', '4071'], {
      input: '73915\n928766\n\n940712\n595995',
    });
    expect(stdout).toBe('ok\nname\ntoo_short\nextension\nfew_digits\n');
  });

  test.each(['utf8', 'utf16le'])('needs no database, and reads %s with a mark and any line ends', async (encoding) => {
    const { stdout } = await vmgate(
      ['pin', 'check'],
      {},
      { input: Buffer.from('\uFEFF739154\r\n73915\r 058193 \r\n', encoding) },
    );
    expect(stdout).toBe('ok\ntoo_short\nok\n');
  });

  test('keeps count over a long input', async () => {
    const { stdout } = await vmgate(['pin', 'check'], {}, { input: '739154\r\n'.repeat(100_000) });
    expect(stdout).toBe('ok\n'.repeat(100_000));
  });
});

describe('settings', () => {
  test('every fault is named at once, and no value is repeated', async () => {
    const env = {
      DATABASE_URL: 'mysql://u:hunter2@h',
      ARI_URL: 'http://u:hunter2@h',
      CREDENTIAL_PEPPER: 'hunter2',
      PROMPT_SOUNDS: 'helo=x',
    };
    const { code, stderr } = await vmgate(['serve'], env);
    expect(code).toBe(1);
    for (const name of [...Object.keys(env), 'REDIS_URL', 'ARI_USERNAME', 'ARI_PASSWORD'])
      expect(stderr).toContain(`  ${name} `);
    expect(stderr).not.toContain('hunter2');
  });

  test.each(['utf8', 'utf16le'])('a .env saved as %s on Windows is read', async (encoding) => {
    const cwd = scratch();
    writeFileSync(
      join(cwd, '.env'),
      `\uFEFFDATABASE_URL = "${stores.env.DATABASE_URL}" # ours\r\n\r\nLOG_LEVEL=\r\n`,
      encoding,
    );
    expect(await vmgate(['migrate'], {}, { cwd })).toMatchObject({ code: 0, stdout: 'The database is up to date.\n' });
  });
});

test('migrate can be run by several nodes at once', async () => {
  await stores.sql('CREATE DATABASE fresh');
  const env = { DATABASE_URL: stores.env.DATABASE_URL.replace(/vmgate$/, 'fresh') };
  expect((await vmgate(['user', 'add', '1'], env)).stderr).toContain('run "vmgate migrate"');
  const results = await Promise.all([1, 2, 3].map(() => vmgate(['migrate'], env)));
  expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
  expect(results.filter(({ stdout }) => stdout.includes('Applied 0001'))).toHaveLength(1);
});

test('user add prints a PIN that works, and adds nothing if any part is refused', async () => {
  const { stdout } = await stores.command([
    'user',
    'add',
    '0200',
    'Pat',
    "O'Neil",
    '--alternate',
    '+1 202 555 0143',
    '--json',
  ]);
  expect(await stores.signIn('0200', JSON.parse(stdout).pin)).toMatchObject({
    standing: { is: 'must_change' },
    account: { lastName: "O'Neil" },
  });
  const clash = await stores.command(['user', 'add', '0201', '--alternate', '2025550143']);
  expect(clash).toMatchObject({ code: 1, stderr: 'vmgate: the number 2025550143 already belongs to user 0200\n' });
  expect(await stores.account('0201')).toBeNull();
});
