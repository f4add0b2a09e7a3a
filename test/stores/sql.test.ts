import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { codeBlocks } from '../support/docs.js';
import { PIN, Stores, tally, times, WRONG_PIN } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const status = (extension) =>
  stores.value('SELECT pin_status FROM vmgate.account_status WHERE extension = $1', extension);

test('every recipe in the docs runs, and does what it says', async () => {
  const statements = codeBlocks(join('docs', 'sql.md'), 'sql')
    .flatMap((block) => block.split(';\n'))
    .filter((text) => text.trim());
  const results = new Map();
  for (const statement of statements) results.set(statement, await stores.value(statement));
  const resultOf = (part) => results.get(statements.find((statement) => statement.includes(part)));

  expect(resultOf('SELECT pin_status')).toBe('locked_by_administrator');
  expect(await stores.attempt('2001', resultOf("add_user('2001'"))).toBe('admitted');
  expect(await stores.account('12025550143')).toMatchObject({
    alias: 'ssample',
    credential: { rule: { minLength: 10 } },
  });
  expect(resultOf("add_user('3001'")).toMatch(/^\d{10}$/);
  expect(await stores.attempt('2002', resultOf("reset_pin('2002'"))).toBe('wrong');
  expect(await stores.attempt('2002', resultOf("'Pat'"))).toBe('admitted');
  expect(await stores.auth.accounts.settings()).toMatchObject({ maxSessions: { telephony: 2 }, inactivityDays: 90 });
});

test('the default rules are those of the policy', async () => {
  const [minutes, days] = [60_000, 86_400_000];
  const shared = {
    failedAttempts: 3,
    resetAfterMs: 30 * minutes,
    lockoutMs: 30 * minutes,
    adminMustUnlock: false,
    failuresInARow: 100,
  };
  Object.assign(shared, {
    expiryWarningMs: 15 * days,
    history: 5,
    minAgeMs: 0,
    trivialCheck: true,
    minChangedCharacters: 1,
  });
  const extension = await stores.user();
  expect((await stores.account(extension)).credential.rule).toEqual({
    ...shared,
    expiresAfterMs: 180 * days,
    minLength: 6,
  });
  expect((await stores.account(extension, 'password')).credential.rule).toEqual({
    ...shared,
    expiresAfterMs: 120 * days,
    minLength: 8,
  });
});

test('every column has a comment', async () => {
  const columns = await stores.sql(`
    SELECT relname, attname, col_description(attrelid, attnum) AS comment FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    WHERE relnamespace = 'vmgate'::regnamespace AND relkind IN ('r', 'v') AND attnum > 0 AND NOT attisdropped`);
  expect(columns.length).toBeGreaterThan(100);
  expect(columns.filter(({ comment }) => !comment)).toEqual([]);
});

describe('nonsense is refused by name', () => {
  beforeAll(() =>
    stores.sql(
      `SELECT vmgate.add_user('500', 'A', 'B', 'ab'), vmgate.add_user('501', 'C', 'D'), vmgate.add_alternate_extension('500', '+13035550188')`,
    ),
  );

  test.each([
    [`INSERT INTO vmgate.users (extension) VALUES ('12 a')`, 'extension must be 1 to 40 digits letters'],
    [`INSERT INTO vmgate.users (extension, alias) VALUES ('500', 'x')`, 'extension is already in use'],
    [`INSERT INTO vmgate.users (extension, alias) VALUES ('502', 'AB')`, 'alias is already in use'],
    [`INSERT INTO vmgate.users (extension) VALUES ('13035550188')`, 'already belongs to user ab'],
    [`INSERT INTO vmgate.users (extension, template) VALUES ('502', 'none')`, 'no template named none'],
    [`SELECT vmgate.add_alternate_extension('501', '500')`, 'already belongs to user ab'],
    [`SELECT vmgate.add_alternate_extension('501', '(303) 555-0188')`, 'already belongs to user ab'],
    [
      `SELECT vmgate.add_alternate_extension('501', n::text) FROM generate_series(9000, 9019) n`,
      'more than 19 alternate',
    ],
    [`SELECT vmgate.unlock('0500')`, 'no user has that extension'],
    [`UPDATE vmgate.users SET mailbox_context = '../x'`, 'mailbox context must be'],
    [`UPDATE vmgate.users SET mailbox_options = 'tz=x|dialout=all'`, 'must not dial out'],
    [`UPDATE vmgate.users SET email = 'sam'`, 'email must be'],
    [`UPDATE vmgate.users SET first_name = E'a\\nb'`, 'first name must be'],
    ['UPDATE vmgate.users SET id = gen_random_uuid()', 'id cannot change'],
    [`UPDATE vmgate.credentials SET rule = 'default_password'`, 'rule must exist and be of the same kind'],
    ['UPDATE vmgate.credentials SET must_change = true, cannot_change = true', 'must change contradicts cannot change'],
    ['DELETE FROM vmgate.credentials', 'come and go with their user'],
    ['UPDATE vmgate.authentication_rules SET history = 26', 'history must be 0 to 25'],
    ['UPDATE vmgate.authentication_rules SET min_length = 65', 'min length must be'],
    ['UPDATE vmgate.authentication_rules SET min_changed_characters = 30', 'min changed characters must be'],
    [`UPDATE vmgate.user_templates SET pin_rule = 'default_password'`, 'is a password rule'],
    ['UPDATE vmgate.settings SET max_telephony_sessions = -1', 'must not be negative'],
    ['DELETE FROM vmgate.settings', 'exactly one row'],
  ])('%s', (statement, message) => expect(stores.database.query(statement)).rejects.toThrow(message));
});

test('of two users who claim a number at once, one gets it', async () => {
  const users = await times(6, () => stores.user());
  const claims = await Promise.allSettled(
    users.map((user, index) =>
      stores.sql('SELECT vmgate.add_alternate_extension($1, $2)', user, `${index % 2 ? '+' : ''}7700`),
    ),
  );
  expect(tally(claims.map((claim) => claim.status))).toEqual({ fulfilled: 1, rejected: 5 });
});

test('a removed or renumbered user’s mailbox is not handed on unawares', async () => {
  const [removed, moved] = [await stores.user(), await stores.user()];
  await stores.sql(
    `SELECT vmgate.add_alternate_extension($1, '7801'), vmgate.add_alternate_extension($2, '7802')`,
    removed,
    moved,
  );
  await stores.sql('DELETE FROM vmgate.users WHERE extension = $1', removed);
  await stores.sql(`UPDATE vmgate.users SET extension = '7801' WHERE extension = $1`, moved);
  for (const extension of [removed, moved])
    await expect(stores.newcomer(extension)).rejects.toThrow('may still hold the messages');
  expect([await stores.attempt('7801', PIN), await stores.attempt('7802', PIN)]).toEqual(['admitted', 'admitted']);
  await stores.sql(`UPDATE vmgate.users SET extension = $1 WHERE extension = '7801'`, moved);
  expect(await stores.attempt(moved, PIN)).toBe('admitted');
});

test('account_status names each obstacle', async () => {
  const extension = await stores.user();
  const after = async (flags) => stores.setFlags(extension, flags).then(() => status(extension));
  expect(await status(extension)).toBe('ok');
  expect(await after(`changed_at = now() - interval '170 days'`)).toBe('expiring');
  expect(await after(`changed_at = now() - interval '181 days'`)).toBe('expired');
  expect(await after('must_change = true')).toBe('must_change');
  await times(3, () => stores.attempt(extension, WRONG_PIN));
  await expect.poll(() => status(extension)).toBe('locked');
  expect(await after('locked = true')).toBe('locked_by_administrator');
  await stores.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', extension);
  expect(await status(extension)).toBe('inactive');
  await stores.sql(`INSERT INTO vmgate.users (extension) VALUES ('7900')`);
  expect(await status('7900')).toBe('not_set');
});

test("account_status tells an administrator's lock on a directory user from one by failures", async () => {
  const extension = await stores.user();
  await stores.sql('UPDATE vmgate.users SET directory = true WHERE extension = $1', extension);
  const after = async (flags) => {
    await stores.setFlags(extension, flags, 'password');
    return stores.value('SELECT password_status FROM vmgate.account_status WHERE extension = $1', extension);
  };
  expect(await after('locked = false')).toBe('directory');
  expect(await after(`locked_until = 'infinity'`)).toBe('locked');
  expect(await after('locked = true')).toBe('locked_by_administrator');
});

test.each([
  ['shared', [false, true, true, false], [true, false, false, true]],
  ['opposite', [true, false, false, true], [false, true, true, false]],
])('the template %s gives new users its rules, flags and enrollment', async (name, pin, password) => {
  const FLAGS = ['must_change', 'cannot_change', 'does_not_expire', 'locked'];
  const columns = ['pin', 'password'].flatMap((kind) => FLAGS.map((flag) => `${kind}_${flag}`));
  await stores.sql(`INSERT INTO vmgate.authentication_rules (name, kind) VALUES ('${name} pin', 'pin'), ('${name} password', 'password');
    INSERT INTO vmgate.user_templates (name, needs_enrollment, pin_rule, password_rule, ${columns}) VALUES ('${name}', false, '${name} pin', '${name} password', ${[...pin, ...password]})`);
  const extension = `790${name.length}`;
  await stores.sql(`SELECT vmgate.add_user($1, '', '', template => $2)`, extension, name);
  expect(
    await stores.sql(
      `SELECT rule, ARRAY[${FLAGS}] AS flags FROM vmgate.credentials WHERE user_id = vmgate.user_id($1) ORDER BY kind DESC`,
      extension,
    ),
  ).toEqual([
    { rule: `${name} pin`, flags: pin },
    { rule: `${name} password`, flags: password },
  ]);
  expect((await stores.account(extension)).enrollment).toBeNull();
});

test.each(['6 months', '1 year', '180 days'])(
  'a PIN that lasts %s expires at one instant in the server and in SQL',
  async (life) => {
    const extension = await stores.user({ expires_after: life });
    await stores.setFlags(extension, `changed_at = '2026-07-01 12:00Z'`);
    const { changedAt, rule } = (await stores.account(extension)).credential;
    const [{ pin_expires_at: inSql }] = (
      await stores.pool.query(
        `SET LOCAL timezone = 'Europe/Paris'; SELECT pin_expires_at FROM vmgate.account_status WHERE extension = '${extension}'`,
      )
    ).at(-1).rows;
    expect(inSql).toEqual(new Date(changedAt + rule.expiresAfterMs));
  },
);

test('changes by plain SQL are audited with their values', async () => {
  const extension = await stores.user();
  const since = await stores.value('SELECT max(id) FROM vmgate.audit_events');
  await stores.sql(`
    UPDATE vmgate.users SET last_name = 'Smith' WHERE extension = '${extension}';
    UPDATE vmgate.credentials SET cannot_change = true WHERE user_id = vmgate.user_id('${extension}') AND kind = 'pin';
    INSERT INTO vmgate.alternate_extensions VALUES ('${extension}', '7950');
    UPDATE vmgate.settings SET max_imap_sessions = 4;
    INSERT INTO vmgate.authentication_rules (name) VALUES ('spare');
    DELETE FROM vmgate.user_templates WHERE name = 'shared';
    DELETE FROM vmgate.users WHERE extension = '${extension}'`);
  const events = await stores.sql(
    'SELECT event, reason, detail, actor, extension FROM vmgate.audit_events WHERE id > $1 ORDER BY id',
    since,
  );
  expect(events[0]).toEqual({
    event: 'user_changed',
    reason: 'last_name',
    detail: { old: { last_name: 'Watson' }, new: { last_name: 'Smith' } },
    actor: 'vmgate',
    extension,
  });
  const wanted = [
    'credential_changed',
    'alternate_extension_added',
    'settings_changed',
    'rule_added',
    'template_removed',
    'user_removed',
  ];
  expect(events.map(({ event }) => event)).toEqual(expect.arrayContaining(wanted));
});

test('the dial-by-name directory finds its options as columns', async () => {
  await stores.sql(
    `INSERT INTO vmgate.users (extension, mailbox_options) VALUES ('7960', 'alias=Al|tz=utc|hidefromdir=yes|alias=Bert')`,
  );
  expect(await stores.sql(`SELECT hidefromdir, alias FROM vmgate.asterisk_mailboxes WHERE mailbox = '7960'`)).toEqual([
    { hidefromdir: 'yes', alias: 'Al;Bert' },
  ]);
});

test('clearing a failure count is audited even when nothing was locked', async () => {
  const extension = await stores.user();
  await stores.sql('SELECT vmgate.unlock($1)', extension);
  expect(await stores.events(extension)).toEqual(['unlocked:not_locked']);
});
