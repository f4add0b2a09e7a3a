import { afterAll, beforeAll, expect, test } from 'vitest';
import { TASKS } from '../../src/admin/tasks/tasks.js';
import { changeCredential } from '../../src/auth/change-credential.js';
import { queueReminders } from '../../src/mail/reminders.js';
import { freePort } from '../../src/programs/ports.js';
import { HOLD_CREDENTIALS, HOLD_USER, openTransaction } from '../support/open-transaction.js';
import { MailServer } from '../support/smtp.js';
import { NEW_PIN, PASSWORD, PHONE, PIN, Stores, times, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';
import { Script, startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const stores = new Stores();
const smtp = new MailServer();
let node;
let boss;
let script;
let metrics;
beforeAll(async () => {
  await stores.start();
  await stores.sql(`UPDATE vmgate.settings SET self_service_reset = true, exempt_sources = '{127.0.0.1}'`);
  const METRICS_PORT = await freePort();
  node = await startRestNode(stores, { ...(await smtp.start()).settings, METRICS_PORT });
  metrics = async () => (await fetch(`http://127.0.0.1:${METRICS_PORT}/metrics`)).text();
  await until(async () => (await metrics()).includes('waiting_for="row"'), 'the node to read the backlog');
  const { alias } = await stores.webUser('is_admin = true');
  [boss, script] = [new Client(node.url), new Script(node.url, alias)];
  await boss.signIn(alias, PASSWORD, '/admin');
});
afterAll(() => stores.stop().finally(smtp.stop));

/** One wrong PIN locks them until an administrator unlocks. */
async function user() {
  const extension = await stores.user({ failed_attempts: 1, admin_must_unlock: true });
  await stores.sql(`UPDATE vmgate.users SET email = extension || '@example.com' WHERE extension = $1`, extension);
  return { extension, email: `${extension}@example.com`, id: (await stores.account(extension)).id };
}

const hold = ({ extension }, statement) => openTransaction(stores, extension, statement);
const status = ({ id }) => stores.value('SELECT pin_status FROM vmgate.account_status WHERE user_id = $1', id);
const inRow = ({ id }) =>
  stores.value(`SELECT locked_until::text FROM vmgate.credentials WHERE user_id = $1 AND kind = 'pin'`, id);
const lockEvents = async ({ extension }) =>
  (await stores.events(extension)).filter((each) => /^(un)?locked/.test(each));
const metric = async (name) =>
  Number(new RegExp(`^vmgate_${name}{waiting_for="row"} (.*)`, 'm').exec(await metrics())[1]);
const caughtUp = () =>
  until(async () => (await stores.value('SELECT writes FROM vmgate._backlog')) === 0, 'no backlog');

async function lock(who) {
  expect(await stores.attempt(who.extension, WRONG_PIN)).toBe('wrong+locked');
  await expect.poll(() => status(who)).toBe('locked');
}

async function askForLink({ extension }) {
  const client = new Client(node.url);
  await client.get('/reset');
  await client.post('/reset', { extension });
}

async function linkFor(who) {
  await askForLink(who);
  return /token=(\S+)/.exec((await smtp.next(who.email, 'Choose a new')).text)[1];
}

async function choose(token) {
  const client = new Client(node.url);
  await client.get('/reset');
  return (await client.post('/reset/choose', { token, secret: NEW_PIN, again: NEW_PIN })).status;
}

test('a backlog is in the metrics, and is logged once when it begins and once when it ends', async () => {
  const held = await user();
  const run = await hold(held, HOLD_CREDENTIALS);
  await lock(held);
  await until(async () => (await metric('backlog_age_seconds')) > 4, 'the backlog to age');
  expect(await metric('backlog_writes')).toBe(1);
  await run('COMMIT');
  await node.logged('the backlog has been written');
  expect(node.stdout.match(/writes are waiting/g)).toHaveLength(1);
  expect([await metric('backlog_writes'), await metric('backlog_age_seconds')]).toEqual([0, 0]);
});

test.each([
  ['a credential', HOLD_CREDENTIALS],
  ['a user', HOLD_USER],
  ['a user who is being removed', 'DELETE FROM vmgate.users WHERE id = :user'],
  ['what locking by hand touches', 'UPDATE vmgate.credentials SET locked = true WHERE user_id = :user'],
  ['what a reset touches', 'SELECT vmgate.reset_pin(:extension)'],
  ['a rule', 'SELECT FROM vmgate.authentication_rules WHERE name = :extension FOR UPDATE'],
])('a transaction that holds %s hides no lock, and all is written when it ends', async (_, statement) => {
  const [held, other] = [await user(), await user()];
  const run = await hold(held, statement);
  expect(await stores.attempt(held.extension, PIN)).toBe('admitted');
  await lock(held);
  await lock(other);
  expect(await inRow(other)).toBe('infinity');
  expect(await lockEvents(held)).toEqual(['locked:failures']);
  await smtp.next(other.email, 'has been locked');

  await run('ROLLBACK');
  await caughtUp();
  expect([await inRow(held), await lockEvents(held)]).toEqual(['infinity', ['locked:failures']]);
  expect(await stores.value('SELECT last_sign_in_at FROM vmgate.users WHERE id = $1', held.id)).not.toBeNull();
  await smtp.next(held.email, 'has been locked');
});

test('every door sees the lock of the user whose row is held', async () => {
  const held = await user();
  const token = await linkFor(held);
  await stores.sql('DELETE FROM vmgate._notified; UPDATE vmgate.credentials SET locked_until = NULL');
  await hold(held, HOLD_CREDENTIALS);
  await lock(held);

  expect((await boss.get('/admin')).text).toContain(held.id);
  expect((await boss.get(`/admin/users/${held.id}`)).text).toContain('Someone unlocks it');
  expect((await stores.command(['user', 'show', held.extension])).stdout).toMatch(/^PIN +locked/m);
  expect(await script.read(`users/${held.id}/credential/pin`)).toMatchObject({ Hacked: 'true' });
  expect((await smtp.next(held.email, 'has been locked')).text).toContain('administrator');
  expect(await choose(token)).toBe(410);
  await askForLink(held);
  await linkFor(await user());
  expect((await stores.events(held.extension)).filter((each) => each.startsWith('link_requested'))).toHaveLength(1);

  await stores.keys.del(`vmgate:attempts:${held.id}:pin`);
  expect(await stores.attempt(held.extension, PIN)).toBe('locked');
});

test('a lock that only Redis has is lifted neither by a link nor by a change of one’s own', async () => {
  const forgetful = { ...stores.auth, audit: { record() {}, recordLock() {} } };
  const [linked, owner] = [await user(), await user()];
  const token = await linkFor(linked);
  for (const { extension } of [linked, owner]) await stores.attempt(extension, WRONG_PIN, { auth: forgetful });
  expect(await choose(token)).toBe(410);
  await changeCredential(
    stores.auth,
    { account: await stores.account(owner.extension), by: 'owner', origin: PHONE },
    NEW_PIN,
  );
  expect([await stores.attempt(linked.extension, PIN), await stores.attempt(owner.extension, NEW_PIN)]).toEqual([
    'locked',
    'locked',
  ]);
});

test.each([
  'SELECT vmgate.unlock(:extension)',
  'SET LOCAL ROLE vmgate_helpdesk; SELECT vmgate.unlock(:extension)',
  'UPDATE vmgate.credentials SET locked_until = NULL WHERE user_id = :user',
])('within the transaction, "%s" lifts the lock if it commits', async (unlock) => {
  const held = await user();
  const undone = await hold(held, HOLD_CREDENTIALS);
  await lock(held);
  await undone(unlock);
  expect(await status(held)).toBe('locked');
  await undone('ROLLBACK');
  await caughtUp();
  expect(await inRow(held)).toBe('infinity');

  const freed = await user();
  const run = await hold(freed, HOLD_CREDENTIALS);
  await lock(freed);
  await run(`${unlock}; COMMIT`);
  expect(await status(freed)).toBe('ok');
  await caughtUp();
  expect(await lockEvents(freed)).toEqual(['locked:failures', 'unlocked']);
  expect(await stores.attempt(freed.extension, PIN)).toBe('admitted');
});

test('an unlock takes effect when it commits, so it also lifts a lock that was raised after it was typed', async () => {
  const held = await user();
  const run = await hold(held, 'SELECT vmgate.unlock(:extension)');
  await lock(held);
  await run('COMMIT');
  expect(await status(held)).toBe('ok');
  await caughtUp();
  expect(await lockEvents(held)).toEqual(['unlocked:not_locked', 'locked:failures', 'unlocked']);
  expect(await stores.attempt(held.extension, PIN)).toBe('admitted');
});

test.each([
  `UPDATE vmgate.credentials SET locked = true WHERE user_id = :user; UPDATE vmgate.credentials SET locked = false WHERE user_id = :user`,
  `SELECT vmgate._store_secret(:user, 'pin', hash, false, true) FROM vmgate._secrets WHERE user_id = :user AND is_current`,
])('what lifts no lock in the row lifts none that waits for it: %s', async (statement) => {
  const held = await user();
  const run = await hold(held, HOLD_CREDENTIALS);
  await lock(held);
  await run(`${statement}; COMMIT`);
  await caughtUp();
  expect([await inRow(held), await stores.attempt(held.extension, PIN)]).toEqual(['infinity', 'locked']);
});

test('requests that wait for a held row leave the connections to others, and go through when it is free', async () => {
  const [held, other] = [await user(), await user()];
  const run = await hold(held, HOLD_CREDENTIALS);
  const change = ({ id }) => script.put(`users/${id}/credential/pin`, { CantChange: 'false', DoesntExpire: 'true' });
  const signIns = async () =>
    Number(/sign_ins_total{interface="vmrest",outcome="admitted"} (\d+)/.exec(await metrics())[1]);
  await change(other);
  const before = await signIns();
  let answered = 0;
  const waiting = times(15, () => change(held).finally(() => answered++));
  await until(async () => (await signIns()) === before + 15, 'the requests to begin');

  expect((await change(other)).status).toBe(204);
  expect((await boss.get('/admin')).status).toBe(200);
  expect(answered).toBe(0);
  await run('COMMIT');
  expect((await waiting).map((response) => response.status)).toEqual(Array(15).fill(204));
});

test('a link that cannot be made yet holds up nobody else’s', async () => {
  const [held, other] = [await user(), await user()];
  await stores.sql(
    `INSERT INTO vmgate._notices (user_id, kind, facts, due_at) VALUES ($1, 'reset-link', '{}', 'infinity')`,
    held.id,
  );
  const run = await hold(held, HOLD_USER);
  await stores.sql('UPDATE vmgate._notices SET due_at = now() WHERE user_id = $1', held.id);
  await linkFor(other);
  await run('COMMIT');
  await smtp.next(held.email, 'Choose a new');
});

test('a held hash keeps no later one from being sealed', async () => {
  const [held, other] = [await user(), await user()];
  const peppers = () =>
    stores.value(
      'SELECT array_agg(pepper_id = $1 ORDER BY id) FROM vmgate._secrets WHERE is_current AND user_id = ANY ($2)',
      'unsealed',
      [held.id, other.id],
    );
  const run = await hold(held, 'SELECT vmgate.reset_pin(:extension)');
  await run('COMMIT; BEGIN; SELECT FROM vmgate._secrets WHERE user_id = :user FOR UPDATE');
  await stores.sql('SELECT vmgate.reset_pin($1)', other.extension);
  await until(async () => !(await peppers())[1], 'the later hash to be sealed');
  await run('COMMIT');
  await expect.poll(peppers).toEqual([false, false]);
});

test('scheduled tasks pass over a held user, and come back to them at the next run', async () => {
  const [held, other] = [await user(), await user()];
  const task = (name) => stores.database.transaction(PHONE, { ...TASKS, reminders: queueReminders }[name]);
  const age = (days) =>
    stores.sql(`UPDATE vmgate.users SET created_at = now() - $1 * interval '1 day' WHERE id = ANY ($2)`, days, [
      held.id,
      other.id,
    ]);
  await stores.sql('UPDATE vmgate.settings SET inactivity_days = 30');
  for (const [name, days] of [
    ['reminders', 28],
    ['inactive-users', 40],
  ]) {
    await age(days);
    const run = await hold(held, HOLD_USER);
    expect(await task(name), name).toBe(1);
    await run('COMMIT');
    expect(await task(name), name).toBe(1);
  }
});
