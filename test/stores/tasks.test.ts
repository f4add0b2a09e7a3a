import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { nextTime } from '../../src/admin/tasks/next-time.js';
import { scheduleTask } from '../../src/admin/tasks/scheduler.js';
import { checkTasks } from '../../src/doctor/background.js';
import { serveOn } from '../support/branch.js';
import { PIN, Stores, silent } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

async function userSince(created, signedIn?) {
  const extension = await stores.user();
  await stores.sql(
    `UPDATE vmgate.users SET created_at = now() - $2::interval, last_sign_in_at = now() - $3::interval WHERE extension = $1`,
    extension,
    created,
    signedIn,
  );
  return extension;
}
const runTask = async (name) => JSON.parse((await stores.command(['task', 'run', name, '--json'])).stdout).count;
const activate = (extension) => stores.sql('UPDATE vmgate.users SET active = true WHERE extension = $1', extension);

test('inactivity counts from the last sign-in, else creation or reactivation, with or without the task', async () => {
  const [idle, never, recent, young] = [
    await userSince('99 days', '31 days'),
    await userSince('31 days'),
    await userSince('99 days', '29 days'),
    await userSince('29 days'),
  ];
  expect(await runTask('inactive-users')).toBe(0);

  await stores.sql('UPDATE vmgate.settings SET inactivity_days = 30');
  expect(await stores.attempt(idle, PIN)).toBe('inactive');
  expect(await runTask('inactive-users')).toBe(2);
  expect(
    JSON.parse((await stores.command(['user', 'list', '--inactive', '--json'])).stdout).map(
      ({ extension }) => extension,
    ),
  ).toEqual([idle, never]);
  expect([await stores.attempt(recent, PIN), await stores.attempt(young, PIN)]).toEqual(['admitted', 'admitted']);

  const unmarked = await userSince('31 days');
  for (const extension of [idle, unmarked]) await activate(extension);
  expect(await runTask('inactive-users')).toBe(0);
  expect([
    await stores.attempt(idle, PIN),
    await stores.attempt(unmarked, PIN),
    await stores.attempt(never, PIN),
  ]).toEqual(['admitted', 'admitted', 'inactive']);
});

test('a sign-in restarts the count', async () => {
  const extension = await userSince('29 days');
  await stores.attempt(extension, PIN);
  await stores.sql(`UPDATE vmgate.users SET created_at = '2000-01-01' WHERE extension = $1`, extension);
  expect(await stores.attempt(extension, PIN)).toBe('admitted');
});

test('a branch’s user is not marked until the branch has reported on the time since the limit', async () => {
  const extension = await userSince('31 days');
  await stores.sql(`INSERT INTO vmgate.branches (name, access, pepper_id, last_success_at) VALUES ('north', '', '', now() - interval '2 days');
                    INSERT INTO vmgate.branch_users VALUES ('north', vmgate.user_id('${extension}'))`);
  expect(await runTask('inactive-users')).toBe(0);
  await stores.sql('UPDATE vmgate.branches SET last_success_at = now()');
  expect(await runTask('inactive-users')).toBe(1);
  await stores.sql('DELETE FROM vmgate.branches');
});

test('a running server marks idle users and trims the audit trail on its schedules', async () => {
  const extension = await userSince('31 days');
  await stores.sql(`INSERT INTO vmgate.audit_events (at, event) VALUES ('2000-01-01', 'ancient')`);
  const node = await serveOn(stores, [], {
    INACTIVE_USERS_SCHEDULE: '* * * * * *',
    TRIM_AUDIT_SCHEDULE: '* * * * * *',
  });
  await expect
    .poll(async () => [
      (await stores.account(extension)).active,
      await stores.sql(`SELECT FROM vmgate.audit_events WHERE event = 'ancient'`),
    ])
    .toEqual([false, []]);
  await node.kill();
  await stores.sql('DELETE FROM vmgate._task_runs');
});

test('the audit trail is trimmed to its age, or kept for ever', async () => {
  await stores.sql(
    `INSERT INTO vmgate.audit_events (at, event) SELECT now() - days * interval '1 day', 'old' FROM unnest('{9, 11, 400}'::int[]) days`,
  );
  await stores.sql('UPDATE vmgate.settings SET audit_retention_days = 0');
  expect(await runTask('trim-audit')).toBe(0);
  await stores.sql('UPDATE vmgate.settings SET audit_retention_days = 10');
  expect(await runTask('trim-audit')).toBe(2);
});

test('a run that was due during a pause is made up, once, and one that is overdue or fails is shown', async () => {
  await stores.sql(
    `INSERT INTO vmgate._task_runs VALUES ('paused', now() - interval '3 days', now() - interval '2 days')`,
  );
  expect(await checkTasks(stores.database)).toMatchObject([{ detail: expect.stringContaining('paused has not run') }]);
  const yesterday = new Date(Date.now() - 36 * 3_600_000);
  const cron = `${yesterday.getMinutes()} ${yesterday.getHours()} * * *`;
  const task = vi.fn(async () => 0);
  const stop = scheduleTask(stores.database, 'paused', cron, task, silent);
  await expect.poll(() => checkTasks(stores.database)).toEqual([]);
  stop();
  expect(task).toHaveBeenCalledOnce();

  await stores.sql(`UPDATE vmgate._task_runs SET due = now() - interval '3 days'`);
  const stopFailing = scheduleTask(stores.database, 'paused', cron, () => Promise.reject(new Error('no luck')), silent);
  await expect.poll(() => checkTasks(stores.database)).toMatchObject([{ detail: 'paused failed: no luck' }]);
  stopFailing();
  await stores.sql('DELETE FROM vmgate._task_runs');
});

test.each([
  ['is left out by the change to summer time', '2026-03-28T01:15:00Z', '2026-03-29T01:15:00.000Z'],
  ['comes twice at the change back', '2026-10-24T00:15:00Z', '2026-10-25T00:15:00.000Z'],
  ['has come once at the change back', '2026-10-25T00:15:00Z', '2026-10-26T01:15:00.000Z'],
])('in Helsinki a task runs once on a day when its time %s', (_name, last, next) => {
  vi.stubEnv('TZ', 'Europe/Helsinki');
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(nextTime('15 3 * * *', new Date(last)).toISOString()).toBe(next);
});

test('three nodes on one schedule run each due time once', async () => {
  const task = vi.fn(async (transaction) =>
    Number((await transaction.query('SELECT due FROM vmgate._task_runs'))[0].due),
  );
  const stops = [1, 2, 3].map(() => scheduleTask(stores.database, 'counted', '* * * * * *', task, silent));
  await expect.poll(() => task.mock.calls.length).toBeGreaterThanOrEqual(4);
  for (const stop of stops) stop();
  const dueTimes = await Promise.all(task.mock.results.map(({ value }) => value));
  expect(new Set(dueTimes).size).toBe(dueTimes.length);
});
