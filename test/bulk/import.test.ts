import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { changeCredential } from '../../src/auth/change-credential.js';
import { ROOT, scratch } from '../support/command.js';
import { NEW_PIN, PHONE, Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());
beforeEach(() => stores.sql('DELETE FROM vmgate.users; DELETE FROM vmgate.retired_mailboxes'));

const [USERS, VOICEMAIL] = ['users.csv', 'voicemail.conf'].map((name) => join(ROOT, 'test/fixtures', name));
const count = () => stores.value('SELECT count(*)::int FROM vmgate.users');
const standing = async (extension, pin) => (await stores.signIn(extension, pin)).standing?.is;

function csv(...rows) {
  const file = join(scratch(), 'users.csv');
  writeFileSync(file, rows.join('\n'));
  return file;
}

async function importing(file, ...flags) {
  const cwd = scratch();
  const result = await stores.command(['import', file, ...flags], { cwd });
  const [pinsFile] = readdirSync(cwd).map((name) => join(cwd, name));
  const rows = pinsFile ? [...readFileSync(pinsFile, 'utf8').matchAll(/^"=""(\d+)""",.*,"=""(\d+)"""\r$/gm)] : [];
  return { ...result, pinsFile, pins: Object.fromEntries(rows.map(([, extension, pin]) => [extension, pin])) };
}

test('a dry run says what would change, and changes nothing', async () => {
  const { code, stdout, pinsFile } = await importing(USERS, '--dry-run');
  expect(stdout).toContain('create 2001: extension, alias, first_name, last_name, alternate_extensions, one-time pin');
  expect(stdout).toContain('3 to create, 0 to update');
  expect([code, pinsFile, await count()]).toEqual([0, undefined, 0]);
});

test('supplied PINs must be changed, and the others are one-time PINs in a private file', async () => {
  const { code, stdout, stderr, pins, pinsFile } = await importing(USERS);
  expect(code).toBe(0);
  expect(Object.keys(pins)).toEqual(['2001']);
  expect(statSync(pinsFile).mode & 0o777).toBe(0o600);
  expect(stdout + stderr).not.toMatch(new RegExp(`\\b(${pins[2001]}|058193)\\b`));
  expect([await standing('0123', '058193'), await standing('2201', pins[2001])]).toEqual([
    'must_change',
    'must_change',
  ]);
});

test('importing again never undoes a later change, even one past the history, unless asked', async () => {
  await importing(USERS, '--permanent');
  expect(await standing('0123', '058193')).toBe('good');
  for (const pin of ['882619', '30917462', '960273', '517382', '836027', '739154', NEW_PIN]) {
    expect(
      (await changeCredential(stores.auth, { account: await stores.account('0123'), by: 'owner', origin: PHONE }, pin))
        .is,
    ).toBe('changed');
  }
  const events = await stores.value('SELECT count(*) FROM vmgate.audit_events');
  expect(await importing(USERS)).toMatchObject({
    stdout: '0 created, 0 updated, 3 unchanged.\n',
    stderr: expect.stringContaining(':2: warning: this PIN has since been changed'),
    pinsFile: undefined,
  });
  expect(await stores.value('SELECT count(*) FROM vmgate.audit_events')).toBe(events);
  expect(await standing('0123', NEW_PIN)).toBe('good');
  await importing(USERS, '--overwrite');
  expect([await standing('0123', '058193'), await standing('2002', '612394')]).toEqual(['must_change', 'good']);
});

test('an update changes only the cells that are filled in', async () => {
  await importing(USERS);
  const file = csv(
    'alias,last name,first name,alternate extensions,pin,password,active',
    'SSAMPLE,%null%,,2201|2301,882619,Plum-tree-9,no',
  );
  expect((await importing(file, '--permanent')).stdout).toBe('0 created, 1 updated, 0 unchanged.\n');
  const user = JSON.parse((await stores.command(['user', 'show', '2001', '--json'])).stdout);
  expect(user).toMatchObject({
    first_name: 'Sam',
    last_name: '',
    alternate_extensions: ['2201', '2301'],
    active: false,
  });
  expect(await stores.attempt('2001', '882619')).toBe('inactive');
  const { id, credential } = await stores.account('2001', 'password');
  expect(await stores.auth.hasher.verify(id, credential.secret.hash, 'Plum-tree-9')).toBe(true);
  await importing(csv('Extension,Password', '2001,%null%'));
  expect((await stores.account('2001', 'password')).credential.secret).toBeNull();
});

test('one bad row changes nothing, every one is reported, and an option imports the rest', async () => {
  await stores.sql(
    `SELECT vmgate.add_user('0123', '', '', 'zoe'), vmgate.add_user('300', '', ''); DELETE FROM vmgate.users WHERE extension = '300'`,
  );
  const file = csv(
    'Extension,Alias,PIN,AlternateExtensions,TemplateAlias',
    '100',
    '101,,123456',
    '10/x',
    '100',
    '102,,,100',
    '103,,,,none',
    '123,zoe',
    '300',
    '104',
  );
  const refused = await importing(file);
  expect(refused.stderr.replaceAll(`${file}:`, '').split('\n')).toEqual(
    [
      /^3: .*\(sequence\)/,
      /^4: .*must be 1 to 40 digits letters/,
      /^5: .*line 2/,
      /^6: .*already belongs/,
      /^7: .*no template/,
      /^8: .*belongs to extension 0123/,
      /^9: .*may still hold the messages/,
      /^$/,
    ].map((line) => expect.stringMatching(line)),
  );
  expect(refused.stderr).not.toContain('123456');
  expect([refused.code, refused.pinsFile, await count()]).toEqual([1, undefined, 1]);

  const partly = await importing(file, '--skip-bad-rows');
  expect([partly.code, Object.keys(partly.pins), await count()]).toEqual([3, ['100', '104'], 3]);
});

test('if the one-time PINs cannot be written, nobody is added', async () => {
  const { code, stderr } = await importing(USERS, '--pins', '/nonexistent/pins.csv');
  expect([code, await count()]).toEqual([1, 0]);
  expect(stderr).toContain('/nonexistent/pins.csv');
});

test('an export keeps text as text, and imports back as no change', async () => {
  await importing(USERS);
  await stores.sql(
    `UPDATE vmgate.users SET first_name = '=cmd|"/c calc"', last_name = '@a;-b' WHERE extension = '2002'`,
  );
  const { stdout } = await stores.command(['export']);
  expect(stdout).toContain('"zexample","=""0123""","Zoë"');
  expect(stdout).toContain(`"'=cmd|""/c calc""","'@a;-b"`);
  expect(await importing(csv(stdout))).toMatchObject({ stdout: '0 created, 0 updated, 3 unchanged.\n', stderr: '' });
});

test('the sample voicemail.conf gives what its header says', async () => {
  const { code, stderr, pins } = await importing(VOICEMAIL);
  expect([code, await count()]).toEqual([0, 7]);
  expect(stderr).toMatch(/:22: warning: mailbox 2001 is already at .*:17.*\n.*:25: warning: #exec is never run/);
  const standings = await Promise.all(
    Object.entries({
      '0123': '058193',
      2001: '739154',
      2002: '612394',
      2003: '2003',
      2004: '1234',
      ...pins,
      3001: '30917462',
    }).map(async ([extension, pin]) => [extension, await standing(extension, pin)]),
  );
  expect(Object.fromEntries(standings)).toEqual({
    '0123': 'good',
    2001: 'good',
    2002: 'good',
    2003: 'must_change',
    2004: 'must_change',
    2005: 'must_change',
    3001: 'good',
  });
  expect(await stores.account('2002')).toMatchObject({ enrollment: null, credential: { cannotChange: true } });
  expect(
    await stores.sql(
      `SELECT context, fullname, email, options FROM vmgate.asterisk_mailboxes WHERE mailbox IN ('2001', '3001') ORDER BY mailbox`,
    ),
  ).toEqual([
    {
      context: 'default',
      fullname: 'Sam Sample',
      email: 'sam@example.com|desk@example.com',
      options: 'attach=yes|tz=eastern|dialout=|callback=',
    },
    { context: 'sales', fullname: 'Ana María de la Cruz', email: '', options: 'dialout=|callback=' },
  ]);
  const scrambled = join(scratch(), 'voicemail.conf');
  writeFileSync(scrambled, readFileSync(VOICEMAIL, 'utf8').replace('=739154', '=5820937416'));
  expect((await importing(scrambled)).stdout).toBe('0 created, 0 updated, 7 unchanged.\n');
});
