import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { EarlyHash } from '../../src/auth/early-hash.js';
import { signIn } from '../../src/auth/sign-in.js';
import { Database } from '../../src/postgres/database.js';
import { NEW_PIN, PHONE, PIN, Stores, tally, times, WRONG_PIN } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

/** A caller who has keyed `digits`, and has yet to press #. */
async function keyed(extension, digits) {
  const auth = await stores.node();
  const hashed = vi.spyOn(auth.hasher, 'verify');
  const [earlyHash, identity] = [new EarlyHash(auth), { by: 'number', value: extension }];
  const onDigit = earlyHash.expect(identity, await auth.accounts.lookUp(identity, 'pin'));
  for (let length = 1; length <= digits.length; length++) {
    onDigit(digits.slice(0, length));
    await hashed.mock.results.at(-1)?.value;
  }
  const pound = async (secret = digits) => {
    const outcome = await signIn(auth, {
      identity,
      kind: 'pin',
      secret,

      origin: PHONE,
      earlyHash,
    });
    return outcome.reason ?? outcome.is;
  };
  return { pound, hashes: () => hashed.mock.calls.length };
}

test('a PIN is hashed before its #, and not again; an unknown mailbox’s too', async () => {
  for (const [extension, outcome] of [
    [await stores.user(), 'admitted'],
    ['987', 'wrong'],
  ]) {
    const caller = await keyed(extension, PIN);
    expect([caller.hashes(), await caller.pound(), caller.hashes()]).toEqual([1, outcome, 1]);
  }
});

test('a call hashes ahead four times at most, and a right prefix lets nobody in', async () => {
  const caller = await keyed(await stores.user(), `${PIN}${'1'.repeat(50)}`);
  expect([caller.hashes(), await caller.pound()]).toEqual([4, 'wrong']);
});

test('an early verdict counts for nothing once the PIN is locked or changed', async () => {
  const [locked, changed] = await times(2, () => stores.user());
  const callers = [await keyed(locked, PIN), await keyed(changed, PIN)];
  await times(3, () => stores.attempt(locked, WRONG_PIN));
  await stores.setPin(changed, NEW_PIN);
  expect([await callers[0].pound(), await callers[1].pound()]).toEqual(['locked', 'wrong']);
});

test('when too many hashes are waiting, a sign-in is refused and not charged', async () => {
  const extension = await stores.user({ failed_attempts: 1 });
  const auth = await stores.node();
  vi.spyOn(auth.hasher.queue, 'isOverloaded', 'get').mockReturnValue(true);
  expect(await stores.attempt(extension, WRONG_PIN, { auth })).toBe('unavailable');
  expect(await stores.attempt(extension, PIN)).toBe('admitted');
});

test('a flood on one account costs three hashes and a bounded number of rows, and is still counted', async () => {
  const extension = await stores.user();
  const auth = await stores.node();
  const hashed = vi.spyOn(auth.hasher, 'verify');
  for (let round = 0; round < 20; round++) await times(50, () => stores.attempt(extension, WRONG_PIN, { auth }));
  await auth.audit.close();
  expect(hashed).toHaveBeenCalledTimes(3);
  expect(tally(await stores.events(extension))).toEqual({
    sign_in_failed: 3,
    'locked:failures': 1,
    'sign_in_refused:locked': 101,
  });
  expect(await stores.value(`SELECT detail FROM vmgate.audit_events WHERE detail ? 'repeats'`)).toEqual({
    repeats: 897,
  });
});

test('a process that is held up does not take its idle connections for dead', async () => {
  const database = new Database(stores.postgres.url);
  const backend = () => database.query('SELECT pg_backend_pid()');
  const before = await backend();
  // The connection is now tried before it is used, and the answer comes while this process stands still.
  await delay(1100);
  process.kill(before[0].pg_backend_pid, 'SIGSTOP');
  const after = backend();
  await nextTurn();
  process.kill(before[0].pg_backend_pid, 'SIGCONT');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);
  expect(await after.finally(() => database.close())).toEqual(before);
});
