/** Whatever goes wrong, a guesser can tell no more wrong guesses from the right one than the rule allows. */
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { signIn } from '../../src/auth/sign-in.js';
import { StoreUnavailable } from '../../src/auth/stores.js';
import { NEW_PASSWORD, PASSWORD, Stores, times } from '../support/stores.js';

const ALLOWED = 3;
const stores = new Stores();
beforeAll(async () => {
  await stores.start();
  await stores.sql('UPDATE vmgate.settings SET source_failure_accounts = 1000');
});
afterAll(() => stores.stop());

const STEPS = [
  ...['accounts.lookUp', 'accounts.recentHashes', 'attempts.reserveSource', 'attempts.reserve'],
  ...['hasher.verify', 'hasher.recognises', 'directory.search', 'directory.bind', 'directory.refusal'],
  ...['attempts.settle', 'attempts.settleSource', 'sessions.acquire', 'accounts.recordSignIn'],
];
const BEFORE_COMPARING = ['accounts.lookUp', 'attempts.reserveSource', 'attempts.reserve'];

/** The real stores, of which each step in `faults` fails: at once, or `late`, when its work is done. */
function faulty(faults, onWrong) {
  const step = async (name, work) => {
    const fault = faults.find((each) => each.step === name);
    const result = fault && !fault.late ? null : await work();
    if (fault) throw new StoreUnavailable('postgres', name);
    return result;
  };
  const wrap = (part, methods = {}) =>
    new Proxy(stores.auth[part], {
      get(target, name) {
        if (typeof target[name] !== 'function') return target[name];
        const method = methods[name] ?? target[name].bind(target);
        return STEPS.includes(`${part}.${name}`) ? (...args) => step(`${part}.${name}`, () => method(...args)) : method;
      },
    });
  const directory = {
    async verify(_alias, password, begin) {
      await step('directory.search', () => {});
      begin();
      await step('directory.bind', () => {});
      if (password === PASSWORD) return { is: 'right' };
      onWrong();
      return step('directory.refusal', () => ({ is: 'wrong' }));
    },
  };
  const verify = async (...args) => {
    const isRight = await stores.auth.hasher.verify(...args);
    if (!isRight) onWrong();
    return isRight;
  };
  const parts = Object.fromEntries(['accounts', 'attempts', 'sessions'].map((part) => [part, wrap(part)]));
  return { ...stores.auth, ...parts, hasher: wrap('hasher', { verify }), directory };
}

async function guess(auth, alias, secret, interfaceName) {
  const request = { identity: { by: 'alias', value: alias }, kind: 'password', secret };
  const outcome = await signIn(auth, { ...request, origin: { interface: interfaceName, source: '192.0.2.1' } });
  await outcome.lease?.release();
  return outcome.reason ?? outcome.is;
}

const interfaces = fc.constantFrom('web', 'imap');
const faultsAt = (steps, minLength) =>
  fc.array(fc.record({ step: fc.constantFrom(...steps), late: fc.boolean() }), { minLength, maxLength: 2 });

/** A verdict that never arrives is a failure once its reservation lapses, which these tests do not wait for. */
const lapse = async ({ id }) => {
  const key = `vmgate:attempts:${id}:password`;
  for (const field of await stores.keys.hkeys(key)) if (field.startsWith('r:')) await stores.keys.hset(key, field, 0);
};

test('no sequence of faults gets more wrong guesses compared than the rule allows', async () => {
  const attempts = fc.array(fc.record({ interfaceName: interfaces, faults: faultsAt(STEPS, 0) }), {
    minLength: 6,
    maxLength: 10,
  });
  const eachStep = STEPS.flatMap((step) =>
    [false, true].map((inDirectory) => [
      inDirectory,
      Array(5).fill({ interfaceName: 'imap', faults: [{ step, late: true }] }),
    ]),
  );
  const property = fc.asyncProperty(fc.boolean(), attempts, async (inDirectory, sequence) => {
    const user = await stores.webUser();
    await stores.sql('UPDATE vmgate.users SET directory = $2 WHERE id = $1', user.id, inDirectory);
    let compared = 0;
    for (const [index, { interfaceName, faults }] of sequence.entries()) {
      await guess(
        faulty(faults, () => compared++),
        user.alias,
        `guess ${index}`,
        interfaceName,
      );
      await lapse(user);
    }
    for (let more = 0; more <= ALLOWED; more++)
      await guess(
        faulty([], () => compared++),
        user.alias,
        'more',
        'web',
      );
    expect(compared).toBeLessThanOrEqual(ALLOWED);
    expect(
      await guess(
        faulty([], () => {}),
        user.alias,
        PASSWORD,
        'web',
      ),
    ).toBe('locked');
  });
  await fc.assert(property, { seed: 12, numRuns: eachStep.length + 30, examples: eachStep });
});

test('faults before any comparison charge nothing', async () => {
  const user = await stores.webUser();
  const property = fc.asyncProperty(interfaces, faultsAt(BEFORE_COMPARING, 1), async (interfaceName, faults) => {
    expect(
      await guess(
        faulty(faults, () => {}),
        user.alias,
        'wrong',
        interfaceName,
      ),
    ).toBe('unavailable');
    await expect.poll(() => stores.keys.exists(`vmgate:attempts:${user.id}:password`)).toBe(0);
  });
  await fc.assert(property, { seed: 12, numRuns: 40 });
});

test('history under a missing pepper gives no extra guesses over IMAP, and blocks no change', async () => {
  const user = await stores.webUser();
  await stores.setPin(user.extension, NEW_PASSWORD, 'password');
  await stores.sql(
    `UPDATE vmgate._secrets SET hash = overlay(hash PLACING '000000000000' FROM 4) WHERE user_id = $1 AND NOT is_current`,
    user.id,
  );
  const outcomes = await times(ALLOWED + 2, (index) => guess(stores.auth, user.alias, `guess ${index}`, 'imap'));
  expect(outcomes.sort()).toEqual(['locked', 'locked', 'wrong', 'wrong', 'wrong']);
  await stores.setPin(user.extension, 'Birch-bark-4', 'password');
  expect(await guess(stores.auth, user.alias, 'Birch-bark-4', 'imap')).toBe('admitted');
});
