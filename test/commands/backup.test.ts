/** `vmgate backup` on one pair of stores, and `vmgate restore` there and on another. */
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Keyring } from '../../src/auth/secrets/keyring.js';
import { stillSignedIn } from '../../src/auth/sessions/still-signed-in.js';
import { makeBackup } from '../../src/backup/back-up.js';
import { writeBackup } from '../../src/backup/file.js';
import { checkBackup, restoreBackup } from '../../src/backup/restore.js';
import { admitAsterisk } from '../../src/postgres/asterisk-login.js';
import { installationProof } from '../../src/postgres/peppers.js';
import { serveOn } from '../support/branch.js';
import { scratch, vmgate } from '../support/command.js';
import { BLANK, PaperPbx } from '../support/paper-pbx.js';
import { NEW_PIN, PIN, Stores, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const [first, second] = [new Stores(), new Stores()];
const folder = scratch();
const file = join(folder, 'vmgate.backup');
const etc = join(fs.realpathSync(folder), 'asterisk');
const ADOPTED = { '1/before/voicemail.conf': '2001 => 960273,Sam' };
let keyring;
let [sam, locked] = [];

const lock = async (stores, extension) => {
  for (let count = 0; count < 3; count++) await stores.attempt(extension, WRONG_PIN);
  await until(async () => (await stores.account(extension)).credential.lockedUntil > 0, 'the lock');
};
const backUp = async () => {
  const path = join(scratch(), 'backup');
  await makeBackup(first.env.DATABASE_URL, keyring, path, {});
  return path;
};
const restore = async (stores, path) =>
  restoreBackup(stores.env.DATABASE_URL, keyring, await checkBackup(path, keyring));

/** Every row of every table, but for what a restore renews. */
async function contentsOf(stores) {
  const tables = await stores.sql(
    `SELECT tablename FROM pg_tables WHERE schemaname = 'vmgate' AND tablename <> '_migrations' ORDER BY 1`,
  );
  const contents = {};
  for (const { tablename } of tables)
    contents[tablename] = await stores.value(
      `SELECT array_agg((r - '{lock_epoch,session_epoch}'::text[])::text ORDER BY r - '{lock_epoch,session_epoch}'::text[])
       FROM vmgate.${tablename} t, to_jsonb(t) AS r WHERE r ->> 'event' IS DISTINCT FROM 'backup_restored'`,
    );
  return contents;
}

beforeAll(async () => {
  await Promise.all([first.start(), second.start()]);
  keyring = first.auth.keyring;
  [sam, locked] = [
    await first.user({ expires_after: '6 months 1 day' }),
    await first.user({ admin_must_unlock: true }),
  ];
  await lock(first, locked);
  await admitAsterisk(first.database, {
    user: 'vmgate_asterisk',
    password: keyring.sign('database login', 'vmgate_asterisk'),
  });
  await first.sql(`
    UPDATE vmgate.users SET first_name = E'Zoë "\\\\ 𝄞', email = NULL;
    SELECT vmgate.add_alternate_extension('${sam}', '+12025550143');
    INSERT INTO vmgate.audit_events (event, reason, detail) SELECT 'note', E'a\\nb', 'null' FROM generate_series(1, 2500);
    INSERT INTO vmgate._pbxs (name) VALUES ('pbx:${etc}');
    INSERT INTO vmgate._tokens (user_id, name, hash) VALUES (vmgate.user_id('${sam}'), 'nightly', repeat('0', 64));
    CREATE ROLE desk LOGIN IN ROLE vmgate_helpdesk`);
  for (const [name, text] of Object.entries({
    'asterisk/vmgate-dialplan.conf': '',
    [`asterisk.vmgate-backup/${Object.keys(ADOPTED)}`]: Object.values(ADOPTED)[0],
  })) {
    fs.mkdirSync(join(folder, name, '..'), { recursive: true });
    fs.writeFileSync(join(folder, name), text);
  }
  const made = await vmgate(['backup', file], { ...first.env, LDAP_BIND_PASSWORD: "it's 517382" });
  expect(made).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Saved 2 users.*\n.*pepper.*\nMessages.*the PBX's/),
  });
});
afterAll(() => Promise.all([first.stop(), second.stop()]));

test('the file is its owner’s alone, holds no pepper, PIN or password in clear, and replaces nothing but a backup', async () => {
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  const text = gunzipSync(fs.readFileSync(file)).toString();
  for (const secret of [first.env.CREDENTIAL_PEPPER, '960273,Sam', btoa('2001 => 960273,Sam'), "it's 517382"])
    expect(text).not.toContain(secret);
  const [other, again] = [join(etc, 'vmgate-dialplan.conf'), await backUp()];
  await expect(makeBackup(first.env.DATABASE_URL, keyring, other, {})).rejects.toThrow('exists and is not a backup');
  await expect(makeBackup(first.env.DATABASE_URL, keyring, again, {})).resolves.toMatchObject({ users: 2 });
});

describe('a file is refused if it', () => {
  const edited = (change) => () => gzipSync(change(gunzipSync(fs.readFileSync(file)).toString()));
  const withNewDigest = (text) => {
    const body = text.slice(0, text.indexOf('{"digest"'));
    return text.replace(/"digest":"\w+"/, `"digest":"${createHash('sha256').update(body).digest('hex')}"`);
  };
  test.each([
    ['is empty', () => '', 'is not a backup'],
    ['is text', () => 'Extension,PIN\n', 'is not a backup'],
    ['is another archive', () => gzipSync('-- a dump\n'), 'is not a backup'],
    ['is cut in half', () => fs.readFileSync(file).subarray(0, fs.statSync(file).size / 2), 'cut short or altered'],
    ['lacks its last byte', () => fs.readFileSync(file).subarray(0, -1), 'cut short or altered'],
    ['lacks its last line', edited((text) => text.slice(0, text.indexOf('{"digest"'))), 'cut short or altered'],
    ['has more after that', edited((text) => `${text}[]\n`), 'cut short or altered'],
    ['has a row changed', edited((text) => text.replace('Zoë', 'Zoe')), 'cut short or altered'],
    [
      'has its digest changed to match',
      edited((text) => withNewDigest(text.replace('Zoë', 'Zoe'))),
      'cut short or altered',
    ],
    ['has a newer format', edited((text) => text.replace('Backup":1', 'Backup":2')), 'newer vmgate'],
  ])('%s', async (_, bytes, cause) => {
    const path = join(scratch(), 'bad');
    fs.writeFileSync(path, bytes());
    await expect(checkBackup(path, keyring)).rejects.toThrow(cause);
  });

  test('needs another pepper, which may be given as the previous one', async () => {
    await expect(checkBackup(file, second.auth.keyring)).rejects.toThrow('needs the pepper that it was made with');
    const rotated = new Keyring(second.env.CREDENTIAL_PEPPER, first.env.CREDENTIAL_PEPPER);
    await expect(checkBackup(file, rotated)).resolves.toMatchObject({ header: { users: 2 } });
    const midway = join(scratch(), 'midway');
    await makeBackup(first.env.DATABASE_URL, rotated, midway, {});
    await expect(checkBackup(midway, second.auth.keyring)).rejects.toThrow('needs an earlier pepper too');
  });
});

/** As a vmgate would have signed it. */
async function resigned(change) {
  const path = join(scratch(), 'resigned');
  await writeBackup(
    path,
    keyring.key('backup'),
    change(gunzipSync(fs.readFileSync(file)).toString())
      .split('\n')
      .slice(0, -2),
  );
  return path;
}

test('a newer schema is refused, and a row that the database will not have leaves everything as it was', async () => {
  await second.user();
  const before = await contentsOf(second);
  await expect(
    restore(second, await resigned((text) => text.replace('"],"users"', '","9999_later"],"users"'))),
  ).rejects.toThrow('newer vmgate');
  await expect(restore(second, await resigned((text) => text.replace('["4100","+1', '["4999","+1')))).rejects.toThrow(
    'must_belong_to_a_user',
  );
  expect(await contentsOf(second)).toEqual(before);
});

test('on another machine it asks, then brings back every row, the logins, adopt’s backup and the settings', async () => {
  fs.rmSync(`${etc}.vmgate-backup`, { recursive: true });
  await second.sql('CREATE VIEW public.staff AS SELECT alias FROM vmgate.users');
  const cwd = scratch();
  const run = (input) =>
    vmgate(['restore', file], { ...second.env, CREDENTIAL_PEPPER: first.env.CREDENTIAL_PEPPER }, { input, cwd });
  expect(await run('n\n')).toMatchObject({ code: 1, stdout: expect.stringContaining('Replace the 1 user') });
  expect(await second.value('SELECT count(*)::int FROM public.staff')).toBe(1);

  expect(await run('y\n')).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/help desk's role: desk\.\n.*revoked since: \d+'s "nightly"/),
  });
  expect(await contentsOf(second)).toEqual(await contentsOf(first));
  const auth = await second.node({ CREDENTIAL_PEPPER: first.env.CREDENTIAL_PEPPER });
  expect([await second.attempt('12025550143', PIN, { auth }), await second.attempt(locked, PIN, { auth })]).toEqual([
    'admitted',
    'locked',
  ]);
  await second.newcomer('4200');
  expect(await second.value(`SELECT event FROM vmgate.audit_events WHERE extension = '4200' ORDER BY id`)).toBe(
    'user_added',
  );
  expect(await second.value(`SELECT rolcanlogin FROM pg_roles WHERE rolname = 'vmgate_asterisk'`)).toBe(true);
  for (const [name, text] of Object.entries(ADOPTED))
    expect(fs.readFileSync(join(`${etc}.vmgate-backup`, name), 'utf8')).toBe(text);
  expect(fs.readFileSync(join(cwd, fs.readdirSync(cwd)[0]), 'utf8')).toContain("LDAP_BIND_PASSWORD=`it's 517382`\n");
});

test('a server that was left running without the restored pepper is not ready, and fails a command’s check', async () => {
  const third = await new Stores().start();
  onTestFinished(() => third.stop());
  const node = await serveOn(third, []);
  const failing = async () => (await (await node.get('/readyz')).json()).failing;
  const both = new Keyring(third.env.CREDENTIAL_PEPPER, first.env.CREDENTIAL_PEPPER);
  const proofs = async () =>
    new Set(await Promise.all([both, third.auth.keyring].map((each) => installationProof(third.database, each, 'x'))));
  expect([await failing(), (await proofs()).size]).toEqual([['asterisk'], 1]);
  await restore(third, file);
  expect([await failing(), (await proofs()).size]).toEqual([['pepper', 'asterisk'], 2]);
});

test('what Redis has learnt since opens and locks nobody', async () => {
  const { account } = await first.signIn(sam, PIN);
  const path = await backUp();
  await first.setPin(sam, NEW_PIN);
  await lock(first, sam);
  await first.sql('SELECT vmgate.unlock($1)', locked);
  await restore(first, path);
  const tries = [await first.attempt(sam, NEW_PIN), await first.attempt(sam, PIN), await first.attempt(locked, PIN)];
  expect([tries, await stillSignedIn(first.auth, account)]).toEqual([['wrong', 'admitted', 'locked'], null]);
});

test('a leaver’s PIN does not come back to a mailbox that has been given away since', async () => {
  const pbx = new PaperPbx(first);
  await pbx.edit([`#1 => ${PIN},Sam Sample`, `#2 => ${PIN},Pat Jones`]);
  const path = await backUp();
  await pbx.edit([`#1 => ${NEW_PIN},Lee Example`, `#2 => ${BLANK},Pat Jones`]);
  await restore(first, path);
  expect(await pbx.follow()).toEqual([
    expect.stringContaining(`have no PIN, so nobody can open them: ${pbx.box(1)}@default`),
  ]);
  expect([await pbx.attempt(1, PIN), await pbx.attempt(2, PIN)]).toEqual(['wrong', 'admitted']);
  await pbx.edit([`#1 => ${BLANK},Lee Example`, `#2 => ${BLANK},Pat Married`]);
  expect(await pbx.attempt(2, PIN)).toBe('admitted');
});
