import { afterAll, beforeAll, expect, test } from 'vitest';
import { changeCredential } from '../../src/auth/change-credential.js';
import { sealHashes } from '../../src/postgres/sealer.js';
import { NEW_PIN, PHONE, PIN, Stores, tally, times } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

async function change(extension, pin, account?) {
  const outcome = await changeCredential(
    stores.auth,
    { account: account ?? (await stores.account(extension)), by: 'owner', origin: PHONE },
    pin,
  );
  return outcome.faults?.join() ?? outcome.is;
}
const OTHERS = ['058193', '882619', '30917462', '960273', '517382', '836027'];

test('the current PIN and the five before it cannot be reused; the sixth can', async () => {
  const extension = await stores.user();
  for (const pin of OTHERS.slice(0, 5)) expect(await change(extension, pin)).toBe('changed');
  for (const pin of [PIN, ...OTHERS.slice(0, 5)]) expect(await change(extension, pin)).toBe('reused');
  expect(await change(extension, OTHERS[5])).toBe('changed');
  expect(await change(extension, PIN)).toBe('changed');
});

test('with no history, only the current PIN is refused', async () => {
  const extension = await stores.user({ history: 0 });
  expect([await change(extension, PIN), await change(extension, NEW_PIN), await change(extension, PIN)]).toEqual([
    'reused',
    'changed',
    'changed',
  ]);
});

test('the minimum age holds back a second change of the user’s own, but not a forced one', async () => {
  const extension = await stores.user({ min_age: '1 day' });
  expect([await change(extension, NEW_PIN), await change(extension, OTHERS[0])]).toEqual(['changed', 'too_soon']);
  await stores.setFlags(extension, 'must_change = true');
  expect(await change(extension, OTHERS[0])).toBe('changed');
});

test('raising the minimum length affects only the next change', async () => {
  const extension = await stores.user({ min_length: 8 });
  expect(await stores.attempt(extension, PIN)).toBe('admitted');
  expect(await change(extension, NEW_PIN)).toBe('too_short');
  expect(await stores.value('SELECT vmgate.reset_pin($1)', extension)).toMatch(/^\d{8}$/);
});

test('an alternate extension counts as an extension', async () => {
  const extension = await stores.user();
  await stores.sql(`SELECT vmgate.add_alternate_extension($1, '5820')`, extension);
  expect(await change(extension, '358206')).toBe('extension');
  await expect.poll(() => stores.events(extension)).toEqual(['pin_rejected:extension']);
});

test('a session cannot overwrite a reset made since it began', async () => {
  const extension = await stores.user();
  const account = await stores.account(extension);
  const pin = await stores.value('SELECT vmgate.reset_pin($1)', extension);
  expect(await change(extension, NEW_PIN, account)).toBe('superseded');
  expect(await stores.attempt(extension, pin)).toBe('admitted');
});

test('of changes at once, one wins', async () => {
  const extension = await stores.user();
  const account = await stores.account(extension);
  const outcomes = await times(6, (index) => change(extension, OTHERS[index], account));
  expect(tally(outcomes)).toEqual({ changed: 1, superseded: 5 });
  expect(await stores.attempt(extension, OTHERS[outcomes.indexOf('changed')])).toBe('admitted');
});

test('a PIN made in SQL works before and after it is sealed, and stays in the history', async () => {
  const extension = await stores.user({ trivial_check: false });
  const pin = await stores.value('SELECT vmgate.reset_pin($1)', extension);
  const account = await stores.account(extension);
  expect(account.credential.secret.hash).toContain('unsealed');
  expect(await stores.attempt(extension, pin)).toBe('admitted');
  await sealHashes(stores.database, stores.auth.keyring, stores.auth.hasher);
  expect(await stores.sql(`SELECT FROM vmgate._secrets WHERE hash !~ 'argon2id'`)).toEqual([]);
  expect(await stores.attempt(extension, pin)).toBe('admitted');
  expect([await change(extension, NEW_PIN, account), await change(extension, pin)]).toEqual(['changed', 'reused']);
});

test('one-time PINs differ, and use every digit evenly', async () => {
  const pins = (
    await stores.sql(`SELECT vmgate.add_user(n::text, '', '') AS pin FROM generate_series(70000, 70499) n`)
  ).map(({ pin }) => pin);
  expect(new Set(pins).size).toBeGreaterThan(497);
  const counts = Object.values(tally([...pins.join('')]));
  expect(counts).toHaveLength(10);
  expect(Math.min(...counts)).toBeGreaterThan(280);
});
