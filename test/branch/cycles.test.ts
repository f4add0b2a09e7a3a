import { afterAll, beforeAll, expect, test } from 'vitest';
import { serveOn } from '../support/branch.js';
import { BranchPair, post } from '../support/branch-pair.js';
import { HOLD_CREDENTIALS, HOLD_USER, openTransaction } from '../support/open-transaction.js';
import { MailServer } from '../support/smtp.js';
import { NEW_PIN, PASSWORD, PIN, tally, times, WRONG_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';

const pair = new BranchPair();
const { centre, branch, cycle, assign, member, listeningBranch } = pair;
const smtp = new MailServer();
beforeAll(async () => pair.start((await smtp.start()).settings));
afterAll(() => Promise.all([pair.stop(), smtp.stop()]));

const status = async (name = 'north') =>
  JSON.parse((await centre.command(['branch', 'list', '--json'])).stdout).find((each) => each.name === name);
const sendToBranch = (message) =>
  post(`${pair.branchNode.url}/branch/v1/provision`, `Basic ${btoa(`hq:${PASSWORD}`)}`, message);

test('a cycle carries users with their rules, flags, numbers and limit, and takes away the unassigned', async () => {
  await centre.sql('UPDATE vmgate.settings SET max_telephony_sessions = 1');
  const [strict, barred, idle] = [await member({ failed_attempts: 1 }), await member(), await member()];
  const made = await centre.newcomer();
  await assign(made.extension);
  await centre.sql(`SELECT vmgate.add_alternate_extension($1, '+12025550143')`, strict);
  await centre.setFlags(barred, 'locked = true');
  await centre.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', idle);
  expect((await status()).changes_waiting).toBe(true);
  await cycle();
  expect(await status()).toMatchObject({
    users: 4,
    changes_waiting: false,
    last_error: null,
    url: pair.branchNode.url,
  });

  const held = await branch.signIn('12025550143', PIN);
  const outcomes = [
    [strict, PIN],
    [strict, WRONG_PIN],
    [barred, PIN],
    [idle, PIN],
    [made.extension, made.pin],
  ];
  for (const each of outcomes) each.push(await branch.attempt(...each));
  expect([held.is, ...outcomes.map((each) => each[2])]).toEqual([
    'admitted',
    'session_limit',
    'wrong+locked',
    'locked',
    'inactive',
    'must_change',
  ]);

  await centre.command(['branch', 'unassign', 'north', barred]);
  await cycle();
  expect(await branch.account(barred)).toBeNull();
  expect(await branch.value(`SELECT count(*)::int FROM vmgate._secrets WHERE kind = 'pin'`)).toBe(3);
});

test('voice_recognition goes to the branch, on and off', async () => {
  const extension = await member();
  for (const wanted of [true, false]) {
    await centre.sql('UPDATE vmgate.users SET voice_recognition = $2 WHERE extension = $1', extension, wanted);
    await cycle();
    expect((await branch.account(extension)).voiceRecognition).toBe(wanted);
  }
});

test('two users can trade numbers and aliases between cycles, once their mailboxes there are released', async () => {
  const [first, second] = [await member(), await member()];
  await centre.setPin(second, NEW_PIN);
  for (const [from, to] of [
    [first, '9999'],
    [second, first],
    ['9999', second],
  ]) {
    await centre.sql('DELETE FROM vmgate.retired_mailboxes');
    await centre.sql('UPDATE vmgate.users SET extension = $2 WHERE extension = $1', from, to);
  }
  expect(await cycle()).toMatch(/nothing was applied: mailbox .* may still hold the messages.*vmgate user remove/);
  expect([await branch.attempt(first, PIN), await branch.attempt(second, PIN)]).toEqual(['admitted', 'admitted']);
  await branch.sql('DELETE FROM vmgate.users WHERE extension = ANY ($1)', [first, second]);
  await branch.sql('DELETE FROM vmgate.retired_mailboxes');
  expect([await cycle(), await branch.attempt(first, NEW_PIN), await branch.attempt(second, PIN)]).toEqual([
    null,
    'admitted',
    'admitted',
  ]);
});

test('a cycle carries one number in two contexts, a mobile that both know, and a named mailbox', async () => {
  const names = ['900@north', '900@south', 'lobby@north'];
  for (const name of names) await centre.user(undefined, name);
  await centre.setPin('900@south', NEW_PIN);
  await centre.sql(
    `SELECT vmgate.add_alternate_extension(name, '9900') FROM unnest($1::text[]) AS name`,
    names.slice(0, 2),
  );
  await centre.command(['branch', 'assign', 'north', ...names]);
  await cycle();
  const outcomes = [
    ['9900@north', PIN],
    ['9900@south', NEW_PIN],
    ['lobby', PIN],
    ['900@south', PIN],
  ].map((each) => branch.attempt(...each));
  expect([await Promise.all(outcomes), (await status()).left_out]).toEqual([
    ['admitted', 'admitted', 'admitted', 'wrong'],
    [],
  ]);
});

test('what is changed at the branch is undone, and a new alias costs a user nothing there', async () => {
  const [barred, renamed] = [await member(), await member()];
  await centre.setFlags(barred, 'locked = true');
  await cycle();
  await branch.sql('SELECT vmgate.unlock($1)', barred);
  await branch.setPin(renamed, PASSWORD, 'password');
  await centre.sql(`UPDATE vmgate.users SET alias = 'HQ' WHERE extension = $1`, renamed);
  expect(await cycle()).toContain('a user of its own with the alias hq');
  await centre.sql(`UPDATE vmgate.users SET alias = 'renamed' WHERE extension = $1`, renamed);
  await cycle();
  expect([await branch.attempt(barred, PIN), (await new Client(pair.branchNode.url).signIn('renamed')).status]).toEqual(
    ['locked', 200],
  );

  const rewritten = () => branch.value('SELECT max(xmin::text::bigint) FROM vmgate._provisioned');
  const before = await rewritten();
  await cycle();
  expect(await rewritten()).toBe(before);
});

test('at the branch a PIN cannot be changed by command, SQL or the web, and the refusal says where', async () => {
  const extension = await member();
  await branch.setPin(extension, PASSWORD, 'password');
  const client = new Client(pair.branchNode.url);
  await client.signIn(extension);
  const refusals = [
    (await branch.command(['pin', 'set', extension], { input: NEW_PIN })).stderr,
    (await branch.command(['pin', 'reset', extension])).stderr,
    await branch.sql('SELECT vmgate.reset_pin($1)', extension).catch((error) => error.message),
    /role="alert">(.*?)</.exec(
      (await client.post('/account/pin', { password: PASSWORD, secret: NEW_PIN, again: NEW_PIN })).text,
    )[1],
  ];
  expect(refusals).toEqual(Array(4).fill(expect.stringContaining('only at the centre')));
  expect([await branch.attempt(extension, PIN), (await client.signInVisual(extension)).status]).toEqual([
    'admitted',
    200,
  ]);
});

test('sign-ins, failures and locks go back once; a lock there stands until the centre lifts it', async () => {
  const extension = await member();
  await branch.attempt(extension, PIN);
  await times(3, () => branch.attempt(extension, WRONG_PIN));
  await expect.poll(() => branch.events(extension)).toContain('locked:failures');
  await centre.sql(`UPDATE vmgate.users SET first_name = 'Changed' WHERE extension = $1`, extension);
  for (let cycles = 0; cycles < 2; cycles++) await cycle();

  const events = (await centre.events(extension)).filter((event) => !event.startsWith('branch_user'));
  expect(tally(events)).toEqual({ sign_in_ok: 1, sign_in_failed: 3, 'locked:failures': 1 });
  expect(
    await centre.sql('SELECT pin_status, last_sign_in_at FROM vmgate.account_status WHERE extension = $1', extension),
  ).toEqual([{ pin_status: 'locked', last_sign_in_at: expect.any(Date) }]);
  expect(await branch.attempt(extension, PIN)).toBe('locked');
  await centre.sql('SELECT vmgate.unlock($1)', extension);
  await cycle();
  expect([await branch.attempt(extension, PIN), await centre.attempt(extension, PIN)]).toEqual([
    'admitted',
    'admitted',
  ]);
});

test('the centre tells a user of a lock at the branch, and from which number it came', async () => {
  const extension = await member();
  await centre.sql(`UPDATE vmgate.users SET email = 'far@example.com' WHERE extension = $1`, extension);
  await times(3, () => branch.attempt(extension, WRONG_PIN, { source: '+12025550171' }));
  await expect.poll(() => branch.events(extension)).toContain('locked:failures');
  await cycle();
  expect((await smtp.next('far@example.com', 'locked')).text).toContain('+12025550171');
});

test('the centre tells of a lock that turns permanent at the branch within the hour of a timed one', async () => {
  const extension = await member({ failed_attempts: 1, lockout_duration: '1 second', failures_in_a_row: 2 });
  await centre.sql(`UPDATE vmgate.users SET email = 'twice@example.com' WHERE extension = $1`, extension);
  const locks = async () => tally(await branch.events(extension))['locked:failures'];
  for (const count of [1, 2]) {
    await expect.poll(() => branch.attempt(extension, WRONG_PIN)).toBe('wrong+locked');
    await expect.poll(locks).toBe(count);
    expect(await cycle()).toBeNull();
    const { text } = await smtp.next('twice@example.com', 'locked');
    expect(text.includes('does not end by itself')).toBe(count === 2);
  }
});

test('a rule that the centre stored before there were limits still reaches the branch', async () => {
  const extension = await member({ history: 1 });
  await centre.sql(`ALTER TABLE vmgate.authentication_rules DISABLE TRIGGER check_limits;
    UPDATE vmgate.authentication_rules SET min_age = '1' WHERE name = '${extension}';
    ALTER TABLE vmgate.authentication_rules ENABLE TRIGGER check_limits`);
  expect([await cycle(), (await branch.account(extension)).credential.rule.minAgeMs]).toEqual([null, 1000]);
});

test('an older cycle never overwrites a newer one, and one that is cut off or refused changes nothing', async () => {
  const extension = await member();
  const captured = [];
  await listeningBranch('copy', (message) => void captured.push(message));
  await assign(extension, 'copy');
  await cycle('copy');
  await centre.setPin(extension, NEW_PIN);
  await cycle();
  expect((await (await sendToBranch(captured[0])).json()).error).toContain('a newer one');

  const users = () => branch.value('SELECT count(*)::int FROM vmgate.users');
  const before = await users();
  const newer = { ...captured[0], cycle: Date.now() };
  const broken = { user: { ...newer.users[0].user, id: crypto.randomUUID(), extension: 'x/y', alias: 'x' }, pin: null };
  expect((await sendToBranch({ ...newer, users: [...newer.users, broken] })).status).toBe(409);
  expect((await sendToBranch({ ...newer, users: null })).status).toBe(400);

  // The last table that a cycle writes is held, and the branch is killed while it waits there.
  const holder = await branch.pool.connect();
  await holder.query('BEGIN; LOCK vmgate._secrets IN SHARE MODE');
  await centre.setPin(extension, '058193');
  const interrupted = cycle();
  await expect.poll(() => branch.value('SELECT count(*)::int FROM pg_locks WHERE NOT granted')).toBeGreaterThan(0);
  await pair.branchNode.kill();
  holder.release(true);
  expect(await interrupted).toContain('cannot reach');
  expect([await users(), await branch.attempt(extension, NEW_PIN)]).toEqual([before, 'admitted']);
  expect(await status()).toMatchObject({ changes_waiting: true, last_error: expect.stringContaining('cannot reach') });

  pair.branchNode = await serveOn(branch, ['--branch'], { HTTP_PORT: new URL(pair.branchNode.url).port });
  expect([await cycle(), await branch.attempt(extension, '058193')]).toEqual([null, 'admitted']);
});

test('a user who is held at either site keeps no lock from reaching the other', async () => {
  const rule = { failed_attempts: 1, admin_must_unlock: true };
  const status = (site, extension) =>
    site.value('SELECT pin_status FROM vmgate.account_status WHERE extension = $1', extension);
  for (const [from, to] of [
    [branch, centre],
    [centre, branch],
  ]) {
    const users = [await pair.member(rule), await pair.member(rule)];
    const run = await openTransaction(to, users[0], `${HOLD_USER}; ${HOLD_CREDENTIALS}`);
    const own = await openTransaction(from, users[0], HOLD_CREDENTIALS);
    for (const extension of users) {
      await from.attempt(extension, PIN);
      await from.attempt(extension, WRONG_PIN);
      await expect.poll(() => status(from, extension)).toBe('locked');
    }
    expect(await pair.cycle()).toEqual(to === branch ? expect.stringContaining('holds 1 of its users') : null);
    expect([await status(to, users[0]), await status(to, users[1])]).toEqual(['locked', 'locked']);

    await Promise.all([run('ROLLBACK'), own('ROLLBACK')]);
    for (const site of [from, to]) await expect.poll(() => site.value('SELECT writes FROM vmgate._backlog')).toBe(0);
    expect(await pair.cycle()).toBeNull();
    expect(await to.attempt(users[0], PIN)).toBe('locked');
  }
});

test('the console shows what is waiting and runs a cycle; so does the schedule, even across a new pepper', async () => {
  const [admin, client, extension] = [
    await centre.webUser('is_admin = true'),
    new Client(pair.centreNode.url),
    await centre.user(),
  ];
  await assign(extension);
  await client.signIn(admin.alias, PASSWORD, '/admin');
  expect((await client.get('/admin/branches')).text).toContain('Changes waiting');
  expect((await client.post('/admin/branches/north/provision')).text).toContain('Up to date');
  expect(await branch.attempt(extension, PIN)).toBe('admitted');

  await centre.setPin(extension, NEW_PIN);
  await pair.centreNode.kill();
  const [HTTP_PORT, CREDENTIAL_PEPPER] = [new URL(pair.centreNode.url).port, 'n'.repeat(32)];
  pair.centreNode = await serveOn(centre, [], {
    HTTP_PORT,
    CREDENTIAL_PEPPER,
    CREDENTIAL_PEPPER_PREVIOUS: centre.env.CREDENTIAL_PEPPER,
  });
  centre.env.CREDENTIAL_PEPPER = CREDENTIAL_PEPPER;
  await expect.poll(async () => (await centre.command(['doctor'])).stdout).toContain('ok    pepper');
  await pair.centreNode.kill();
  pair.centreNode = await serveOn(centre, [], { HTTP_PORT, BRANCH_SCHEDULE: '* * * * * *' });
  await pair.centreNode.logged('ran a scheduled task');
  expect(await branch.attempt(extension, NEW_PIN)).toBe('admitted');
  await pair.centreNode.kill();
});
