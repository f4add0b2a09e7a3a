import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { PIN, Stores, tally, times, WRONG_PIN } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

async function inTurn(extension, pins, options?) {
  const outcomes = [];
  for (const pin of pins) outcomes.push(await stores.attempt(extension, pin, options));
  return outcomes;
}
const W = WRONG_PIN;
const lockedUntil = (extension) =>
  stores.value('SELECT pin_locked_until FROM vmgate.account_status WHERE extension = $1', extension);
const recordedLock = async (extension) => {
  await expect.poll(() => lockedUntil(extension)).not.toBeNull();
  return lockedUntil(extension);
};

describe('lockout', () => {
  test('of 60 guesses at once on two nodes, three are compared', async () => {
    const extension = await stores.user();
    const nodes = [await stores.node(), await stores.node()];
    const compared = nodes.map((node) => vi.spyOn(node.hasher, 'verify'));
    const outcomes = await times(60, (index) => stores.attempt(extension, W, { auth: nodes[index % 2] }));
    expect(tally(outcomes)).toEqual({ wrong: 2, 'wrong+locked': 1, locked: 57 });
    expect(compared[0].mock.calls.length + compared[1].mock.calls.length).toBe(3);
    await expect
      .poll(async () => tally(await stores.events(extension)))
      .toEqual({ sign_in_failed: 3, 'locked:failures': 1, 'sign_in_refused:locked': 57 });
  });

  test('right PINs at once all succeed, even with one attempt left', async () => {
    const extension = await stores.user();
    await inTurn(extension, [W, W]);
    expect(tally(await times(12, () => stores.attempt(extension, PIN)))).toEqual({ admitted: 12 });
  });

  test('a right PIN on the last attempt succeeds, and clears both counts', async () => {
    const outcomes = await inTurn(await stores.user({ failures_in_a_row: 4 }), [W, W, PIN, W, W, PIN]);
    expect(outcomes).toEqual(['wrong', 'wrong', 'admitted', 'wrong', 'wrong', 'admitted']);
  });

  test('a lock lasts 30 minutes, is not extended, and outlives Redis', async () => {
    const extension = await stores.user();
    await inTurn(extension, [W, W, W]);
    const until = await recordedLock(extension);
    expect((until - Date.now()) / 60_000).toBeCloseTo(30, 0);
    expect(await inTurn(extension, [W, PIN])).toEqual(['locked', 'locked']);
    await stores.keys.flushall();
    expect(await inTurn(extension, [W, PIN])).toEqual(['locked', 'locked']);
    expect(await lockedUntil(extension)).toEqual(until);
  });

  test('a lock ends by itself, with a fresh count', async () => {
    const extension = await stores.user({ lockout_duration: '1 second' });
    await inTurn(extension, [W, W, W]);
    await expect.poll(() => stores.attempt(extension, W)).toBe('wrong');
    expect(await inTurn(extension, [W, PIN])).toEqual(['wrong', 'admitted']);
  });

  test('the count clears a while after the last failure, but a lock does not', async () => {
    const extension = await stores.user({ reset_after: '2 seconds', failed_attempts: 2 });
    await inTurn(extension, [W]);
    await delay(2100);
    expect(await inTurn(extension, [W, W])).toEqual(['wrong', 'wrong+locked']);
    await delay(2100);
    expect(await stores.attempt(extension, PIN)).toBe('locked');
  });

  test('where an administrator must unlock, the lock has no end', async () => {
    const extension = await stores.user({ admin_must_unlock: true });
    await inTurn(extension, [W, W, W]);
    expect(await recordedLock(extension)).toBe(Infinity);
  });

  test('failures in a row count across locks, and then only an administrator unlocks', async () => {
    const extension = await stores.user({ lockout_duration: '1 second', failures_in_a_row: 5 });
    await inTurn(extension, [W, W, W]);
    await expect.poll(() => stores.attempt(extension, W)).toBe('wrong');
    expect(tally(await times(9, () => stores.attempt(extension, W)))).toEqual({ 'wrong+locked': 1, locked: 8 });
    await expect.poll(() => lockedUntil(extension)).toBe(Infinity);
    await stores.sql('SELECT vmgate.unlock($1)', extension);
    expect(await inTurn(extension, [W, PIN])).toEqual(['wrong', 'admitted']);
  });

  test('with no limit on attempts, the default cap of 100 in a row still holds', async () => {
    const extension = await stores.user({ failed_attempts: 0 });
    expect(tally(await times(110, () => stores.attempt(extension, W)))).toEqual({
      wrong: 99,
      'wrong+locked': 1,
      locked: 10,
    });
  });

  test.each([
    'SELECT vmgate.unlock($1)',
    'UPDATE vmgate.credentials SET locked_until = NULL WHERE user_id = vmgate.user_id($1)',
  ])('%s lifts a lock at once', async (statement) => {
    const extension = await stores.user();
    await inTurn(extension, [W, W, W]);
    await recordedLock(extension);
    await stores.sql(statement, extension);
    expect(await inTurn(extension, [W, W, PIN])).toEqual(['wrong', 'wrong', 'admitted']);
    expect(await stores.events(extension)).toContain('unlocked');
  });

  test('a reset lifts a lock by failures, but not an administrator’s', async () => {
    const extension = await stores.user();
    await inTurn(extension, [W, W, W]);
    const pin = await stores.value('SELECT vmgate.reset_pin($1)', extension);
    expect(await inTurn(extension, [PIN, pin])).toEqual(['wrong', 'admitted']);
    await stores.setFlags(extension, 'locked = true');
    expect(await stores.attempt(extension, await stores.value('SELECT vmgate.reset_pin($1)', extension))).toBe(
      'locked',
    );
  });

  test('locks hold after the database is restored to before an unlock that Redis remembers', async () => {
    const [barred, guessed] = await times(2, () => stores.user());
    for (const extension of [barred, guessed]) await stores.attempt(extension, W);
    await stores.setFlags(barred, 'lock_epoch = 0, locked = true');
    await stores.setFlags(guessed, 'lock_epoch = 0');
    expect([await stores.attempt(barred, PIN), ...(await inTurn(guessed, [W, W]))]).toEqual([
      'locked',
      'wrong',
      'wrong+locked',
    ]);
    expect(await recordedLock(guessed)).toBeInstanceOf(Date);
  });

  test('a guess whose node died is not refunded', async () => {
    const extension = await stores.user();
    const dying = await stores.node({ reservationMs: 200 });
    const compared = vi.spyOn(dying.hasher, 'verify').mockReturnValue(new Promise(() => {}));
    void times(3, () => stores.attempt(extension, W, { auth: dying }));
    await expect.poll(() => compared.mock.calls.length).toBe(3);
    expect(await stores.attempt(extension, PIN)).toBe('locked');
    expect(await recordedLock(extension)).toBeInstanceOf(Date);
  });

  test('an unknown mailbox costs a hash and locks like a real one, and its ID is not kept', async () => {
    const auth = await stores.node();
    const hashed = vi.spyOn(auth.hasher, 'hash');
    expect(await inTurn('90817263', [W, W, W, W], { auth })).toEqual(['wrong', 'wrong', 'wrong+locked', 'locked']);
    expect(hashed).toHaveBeenCalledTimes(3);
    await auth.audit.close();
    expect(
      JSON.stringify([await stores.keys.keys('*'), await stores.sql('SELECT * FROM vmgate.audit_events')]),
    ).not.toContain('90817263');
  });

  test('a user without a PIN, or with a damaged one, never gets in', async () => {
    await stores.sql(`INSERT INTO vmgate.users (extension) VALUES ('77')`);
    expect(await inTurn('77', ['', '77'])).toEqual(['wrong', 'wrong']);
    const extension = await stores.user();
    await stores.sql(`UPDATE vmgate._secrets SET hash = '' WHERE user_id = vmgate.user_id($1)`, extension);
    expect(await inTurn(extension, ['', PIN])).toEqual(['wrong', 'wrong']);
  });

  test('that a user is inactive shows only after the right PIN', async () => {
    const extension = await stores.user();
    await stores.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', extension);
    expect(await inTurn(extension, [W, PIN])).toEqual(['wrong', 'inactive']);
  });
});

describe('the limit per source', () => {
  const spray = (first, source) => times(25, (index) => stores.attempt(String(first + index), W, { source }));

  test('of guesses at 25 accounts at once, 10 are compared; then even a right PIN is refused, from there alone', async () => {
    const extension = await stores.user();
    expect(tally(await spray(61000, '+12025550101'))).toEqual({ wrong: 10, throttled: 15 });
    expect(await stores.attempt(extension, PIN, { source: '+12025550101' })).toBe('throttled');
    expect((await stores.keys.pttl('vmgate:source:+12025550101')) / 60_000).toBeCloseTo(30, 0);
    expect(await stores.attempt(extension, PIN, { source: '+12025550102' })).toBe('admitted');
  });

  test('successes, and many failures on one account, do not add up', async () => {
    const source = '+12025550103';
    const forgetful = await stores.user({ failed_attempts: 0 });
    const users = await times(12, () => stores.user());
    expect(tally(await times(12, () => stores.attempt(forgetful, W, { source })))).toEqual({ wrong: 12 });
    expect(tally(await times(12, (index) => stores.attempt(users[index], PIN, { source })))).toEqual({ admitted: 12 });
  });

  test('withheld and exempt numbers share no count', async () => {
    await stores.sql(`UPDATE vmgate.settings SET exempt_sources = '{(202) 555-0104}'`);
    expect(tally(await spray(62000, null))).toEqual({ wrong: 25 });
    expect(tally(await spray(63000, '+12025550104'))).toEqual({ wrong: 25 });
  });

  test('failures lapse with the window, and the refusal with its duration', async () => {
    const source = '+12025550105';
    await stores.sql(
      `UPDATE vmgate.settings SET source_failure_accounts = 2, source_failure_window = '2 s', source_block_duration = '2 s'`,
    );
    await stores.attempt('64000', W, { source });
    await delay(2100);
    expect(await inTurn('64001', [W, W], { source })).toEqual(['wrong', 'wrong']);
    expect(await inTurn('64002', [W, W], { source })).toEqual(['wrong', 'throttled']);
    await expect.poll(() => stores.attempt('64003', W, { source })).toBe('wrong');
  });
});

describe('sessions', () => {
  beforeAll(() => stores.sql('UPDATE vmgate.settings SET max_telephony_sessions = 2'));

  test('the limit is exact across nodes, hidden from a wrong PIN, and no failure', async () => {
    const extension = await stores.user();
    const nodes = [await stores.node(), await stores.node()];
    const outcomes = await times(10, (index) => stores.signIn(extension, PIN, { auth: nodes[index % 2] }));
    expect(tally(outcomes.map(({ is, reason }) => reason ?? is))).toEqual({ admitted: 2, session_limit: 8 });
    expect(await stores.failures(extension)).toBe(0);
    expect(await stores.attempt(extension, W)).toBe('wrong');
    await outcomes.find(({ lease }) => lease).lease.release();
    expect(await stores.attempt(extension, PIN)).toBe('admitted');
  });

  test('a lease is renewed while its node lives, and runs out when it dies', async () => {
    const extension = await stores.user();
    const auth = await stores.node({ leaseMs: 2000 });
    await times(2, () => stores.signIn(extension, PIN, { auth }));
    await delay(2500);
    expect(await stores.attempt(extension, PIN)).toBe('session_limit');
    auth.sessions.close();
    await expect.poll(() => stores.attempt(extension, PIN)).toBe('admitted');
  });
});
