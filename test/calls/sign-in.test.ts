import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Stack } from '../support/stack.js';
import { NEW_PIN, PIN, times, WRONG_PIN } from '../support/stores.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

describe.concurrent('who is asked for what', () => {
  beforeAll(async () => {
    await stack.user(undefined, '0123');
    await stack.sql(
      `SELECT vmgate.add_alternate_extension('0123', n) FROM unnest('{+1 (202) 555-0143, 3035550188, 5821}'::text[]) n`,
    );
  });

  test.each(['0123', '5821', '+12025550143', '12025550143', '2025550143', '+13035550188'])(
    '%s is asked only for the PIN',
    async (from) => {
      const phone = await stack.dialIntoMailbox(from);
      expect(phone.heard[0]).toBe('enter-pin');
      expect(phone.heard).not.toContain('vm-password');
    },
  );

  test.each([
    ['123', []],
    ['anonymous', []],
    ['0123', ['P-Asserted-Identity: <sip:0123@127.0.0.1>', 'Privacy: id']],
  ])('%s with %o gives ID, then PIN', async (from, headers) => {
    const phone = await stack.dial(from, '8500', { headers });
    await phone.answer('enter-id', '0123#');
    await phone.answer('enter-pin', `${PIN}#`);
    await phone.hear('menu', 'vm-youhave');
    expect(phone.heard[0]).toBe('enter-id');
  });

  test('star leads a known caller to another mailbox', async () => {
    const [own, other] = [await stack.user(), await stack.user()];
    const phone = await stack.dial(own);
    await phone.answer('other-mailbox', '*');
    await phone.answer('enter-id', `${other}#${PIN}#`);
    await phone.hear('menu');
    expect([await stack.events(own), await stack.events(other)]).toEqual([[], ['sign_in_ok']]);
  });

  test('a call has three tries, and caller ID never replaces the PIN', async () => {
    const extension = await stack.user({ failed_attempts: 9 });
    const phone = await stack.dial(extension);
    for (let tries = 0; tries < 3; tries++) await phone.answer('enter-pin', `${WRONG_PIN}#`);
    expect(await phone.hearToEnd()).toEqual([
      'enter-pin',
      'incorrect',
      'enter-pin',
      'incorrect',
      'enter-pin',
      'incorrect',
      'goodbye',
    ]);
    expect(await stack.failures(extension)).toBe(3);
  });

  test('an unknown mailbox sounds like a real one, to the lock', async () => {
    const [real, unknown] = await Promise.all(
      [await stack.user(), NEW_PIN].map(async (id) => {
        const phone = await stack.dial('anonymous');
        for (let tries = 0; tries < 3; tries++) {
          await phone.answer('enter-id', `${id}#`);
          await phone.answer('enter-pin', `${WRONG_PIN}#`);
        }
        return phone.hearToEnd();
      }),
    );
    expect(real.slice(-3)).toEqual(['incorrect', 'locked', 'goodbye']);
    expect(unknown).toEqual(real);
  });

  test('an inactive user is told so', async () => {
    const extension = await stack.user();
    await stack.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', extension);
    expect(await (await stack.dialWithPin(extension)).hearToEnd()).toEqual(['enter-pin', 'inactive', 'goodbye']);
  });

  test('a number that has failed on ten accounts is turned away, however it is written', async () => {
    await times(10, (index) => stack.attempt(`6500${index}`, WRONG_PIN, { source: '+12025550199' }));
    const phone = await stack.dial('2025550199');
    await phone.answer('enter-id', `${await stack.user()}#${PIN}#`);
    expect((await phone.hearToEnd()).slice(-3)).toEqual(['throttled', 'try-later', 'goodbye']);
  });

  test('star in a greeting keeps that mailbox, whoever is calling', async () => {
    const [own, other] = [await stack.user(), await stack.user()];
    const phone = await stack.dial(own, other);
    await phone.answer('vm-theperson', '*');
    await phone.answer('password', `${PIN}#`);
    await phone.hear('vm-youhave');
    expect([await stack.events(own), await stack.events(other)]).toEqual([[], ['sign_in_ok']]);
  });

  test.each([
    ['*97', (box) => [box, '*97', '']],
    ['*98', (box) => ['0123', '*98', `${box}#`]],
    ['*98 and a number', (box) => ['0123', `*98${box}`, '']],
  ])('%s opens a mailbox in any context, with no menu', async (_name, how) => {
    const box = await stack.user();
    await stack.sql(`UPDATE vmgate.users SET mailbox_context = 'sales' WHERE extension = $1`, box);
    const [from, number, keys] = how(box);
    const phone = await stack.dial(from, number);
    if (keys) await phone.answer('mailbox', keys);
    await phone.answer('password', `${PIN}#`);
    expect(await phone.hearOneOf('vm-youhave', 'menu', 'incorrect')).toBe('vm-youhave');
    expect(await stack.events(box)).toEqual(['sign_in_ok']);
  });

  test('silence repeats the prompt, ends in goodbye, and is no failure', async () => {
    const extension = await stack.user();
    const phone = await stack.dial(extension);
    const question = ['enter-pin', 'other-mailbox'];
    expect(await phone.hearToEnd()).toEqual([...question, ...question, ...question, 'goodbye']);
    expect(await stack.events(extension)).toEqual([]);
  });
});

test('no PIN is in a log, a table or Redis', async () => {
  expect(await stack.leaked(PIN, WRONG_PIN, NEW_PIN, '0123')).toEqual(['0123']);
});

test('a site can replace any prompt, stock or not', async () => {
  await stack.server.stop();
  await stack.serve({ PROMPT_SOUNDS: 'enter-id=agent-user, goodbye=tt-weasels' });
  const phone = await stack.dial('anonymous');
  await phone.answer('agent-user', '###');
  expect((await phone.hearToEnd()).at(-1)).toBe('tt-weasels');
});

test('with vmgate down, the caller hears that the service is unavailable', async () => {
  await stack.server.stop();
  expect(await (await stack.dial('0123')).hearToEnd()).toEqual(['unavailable', 'try-later', 'goodbye']);
});
