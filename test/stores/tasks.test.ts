import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { scheduleTask } from '../../src/admin/tasks/scheduler.js';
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
