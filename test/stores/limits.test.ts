/** Values that nobody can mean, and time zones that Node and PostgreSQL do not agree on. */
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { dailySignIns } from '../../src/admin/reports/audit.js';
import { lastDays } from '../../src/admin/time.js';
import { checkPolicy } from '../../src/doctor/stores.js';
import { Database } from '../../src/postgres/database.js';
import { applyMigrations, connectTo, knownMigrations, migrate } from '../../src/postgres/migrate.js';
import { PHONE, Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const setRule = (assignments) => `UPDATE vmgate.authentication_rules SET ${assignments} WHERE name = 'default_pin'`;

test.each([
  [setRule(`expires_after = '90'`), "1 day to 100 years, not 90 seconds. Write it as in expires_after = '90 days'"],
  [setRule(`expires_after = '0'`), "expires_after = '90 days'"],
  [setRule(`expires_after = '999999999 days'`), 'expires_after must be 1 day to 100 years'],
  [setRule(`expiry_warning = '999999999 days'`), "not 999999999 days. Write it as in expiry_warning = '15 days'"],
  [setRule(`expiry_warning = '7'`), "expiry_warning = '7 days'"],
  [setRule(`min_age = '1'`), "not 1 second. Write it as in min_age = '1 day'"],
  [setRule(`min_age = '5000 years'`), 'min_age must be 0 or 1 minute to 1 year'],
  [setRule('failed_attempts = 2147483647'), 'For no limit, write failed_attempts = 0'],
  [`INSERT INTO vmgate.authentication_rules (name, expires_after) VALUES ('new', '30')`, "expires_after = '30 days'"],
  ['UPDATE vmgate.settings SET max_imap_sessions = 99999999', 'max_imap_sessions must be 0 to 1000'],
])('%s is refused', (statement, message) => expect(stores.database.query(statement)).rejects.toThrow(message));

test('short lockouts and time-outs, and the ends of each range, are allowed', async () => {
  await stores.sql(`
    ${setRule(`lockout_duration = '1 s', reset_after = '1 s', expires_after = '1 day', expiry_warning = '0', min_age = '1 minute'`)};
    ${setRule(`expires_after = '100 years', expiry_warning = '10 years', min_age = '1 year', failed_attempts = 1000`)};
    ${setRule('expires_after = NULL')};
    UPDATE vmgate.settings SET web_idle_timeout = '1 s', source_block_duration = '1 s'`);
  expect(await checkPolicy(stores.database)).toEqual([]);
});

test('values from before the limits stop neither the migration nor other changes, and doctor names them', async () => {
  const url = Object.assign(new URL(stores.postgres.url), { pathname: '/earlier' }).href;
  await stores.sql('CREATE DATABASE earlier');
  const [client, database] = [await connectTo(url), new Database(url)];
  onTestFinished(() => Promise.all([client.end(), database.close()]));
  await client.query('BEGIN; CREATE SCHEMA vmgate');
  await applyMigrations(client, knownMigrations().indexOf('0022_limits'));
  await client.query(`COMMIT; ${setRule(`expiry_warning = '999999999 days', min_age = '1'`)};
    UPDATE vmgate.settings SET max_imap_sessions = 99999; SELECT vmgate.add_user('2001', 'Sam', 'Sample');
    UPDATE vmgate.credentials SET must_change = false`);
  await migrate(url);

  await client.query(`${setRule('history = 3, min_age = min_age')}; UPDATE vmgate.settings SET inactivity_days = 90`);
  expect(await database.query('SELECT pin_status FROM vmgate.account_status')).toEqual([{ pin_status: 'expiring' }]);
  expect((await checkPolicy(database)).map(({ detail }) => detail)).toEqual([
    'in settings, max_imap_sessions must be 0 to 1000, not 99999',
    'in the rule default_pin, expiry_warning must be 0 or 1 hour to 10 years, not 999999999 days',
    'in the rule default_pin, min_age must be 0 or 1 minute to 1 year, not 1 second',
  ]);
  await expect(database.query(setRule(`min_age = '2'`))).rejects.toThrow('min_age must be');
  await database.transaction(PHONE, (transaction) => transaction.query(setRule(`min_age = '0'`)));
  expect(await checkPolicy(database)).toHaveLength(2);
});

test.each(['', 'Asia/Kolkata', 'UTC+11', 'UTC-13'])(
  'with TZ="%s", the audit page’s days begin at the server’s midnight',
  async (zone) => {
    vi.stubEnv('TZ', zone);
    onTestFinished(() => void vi.unstubAllEnvs());
    const midnight = new Date(Date.now() - 3 * 86_400_000).setHours(0, 0, 0, 0);
    const session = await stores.pool.connect();
    onTestFinished(() => session.release(true));
    await session.query('BEGIN');
    await session.query(
      `INSERT INTO vmgate.audit_events (event, at) VALUES ('sign_in_failed', to_timestamp($1 - 1)), ('sign_in_ok', to_timestamp($1))`,
      [midnight / 1000],
    );
    const days = await dailySignIns({ query: async (...args) => (await session.query(...args)).rows }, 14, null);
    const dayOf = (time) => new Date(time).toLocaleDateString('sv');
    expect([days.length, days.filter(({ ok, failed }) => ok + failed > 0)]).toEqual([
      14,
      [
        { day: dayOf(midnight - 1000), ok: 0, failed: 1 },
        { day: dayOf(midnight), ok: 1, failed: 0 },
      ],
    ]);
  },
);

test('a day whose midnight is skipped begins when its clocks do', () => {
  expect(lastDays(2, 'America/Santiago', new Date('2024-09-08T15:07Z'))).toEqual([
    { day: '2024-09-07', start: new Date('2024-09-07T04:00Z') },
    { day: '2024-09-08', start: new Date('2024-09-08T04:00Z') },
  ]);
});
