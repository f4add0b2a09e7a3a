import { afterAll, beforeAll, expect, test } from 'vitest';
import { Stack } from '../support/stack.js';
import { PIN, tally, times, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

test('40 wrong guesses at once: 3 are compared, the right PIN is then refused, and unlock lets it in', async () => {
  const extension = await stack.user();
  const phones = await times(40, async () => {
    const phone = await stack.dial(extension);
    await phone.hear('enter-pin');
    return phone;
  });
  await Promise.all(phones.map((phone) => phone.press(`${WRONG_PIN}#`)));
  const verdicts = await Promise.all(phones.map((phone) => phone.hearOneOf('incorrect', 'locked')));
  await Promise.all(phones.map((phone) => phone.hangUp()));
  expect(tally(verdicts)).toEqual({ incorrect: 3, locked: 37 });
  await expect
    .poll(async () => tally(await stack.events(extension)))
    .toEqual({ sign_in_failed: 3, 'locked:failures': 1, 'sign_in_refused:locked': 37 });

  expect(await (await stack.dialWithPin(extension)).hearToEnd()).toEqual(['enter-pin', 'locked', 'goodbye']);
  await stack.sql('SELECT vmgate.unlock($1)', extension);
  await stack.dialIntoMailbox(extension);
});

test('limit 2, six right PINs at once: two stay, also inside the mailbox, and none is a failure', async () => {
  const extension = await stack.user();
  await stack.sql('UPDATE vmgate.settings SET max_telephony_sessions = 2');
  await stack.sql(`SELECT vmgate.add_alternate_extension($1, '+12025550177')`, extension);
  const phones = await times(6, (index) => stack.dial(index % 2 ? extension : '2025550177'));
  await Promise.all(phones.map((phone) => phone.hear('enter-pin')));
  await Promise.all(phones.map((phone) => phone.press(`${PIN}#`)));
  expect(tally(await Promise.all(phones.map((phone) => phone.hearOneOf('vm-youhave', 'session-limit'))))).toEqual({
    'vm-youhave': 2,
    'session-limit': 4,
  });
  await until(() => phones.filter((phone) => phone.ended).length === 4, 'four hang-ups');

  expect(await (await stack.dialWithPin(extension)).hearToEnd()).toEqual([
    'enter-pin',
    'session-limit',
    'try-later',
    'goodbye',
  ]);
  expect(tally(await stack.events(extension))).toEqual({ sign_in_ok: 2, 'sign_in_refused:session_limit': 5 });
  expect(await stack.failures(extension)).toBe(0);

  await phones.find((phone) => !phone.ended).hangUp();
  await expect.poll(() => stack.sessions(extension)).toBe(1);
  await stack.dialIntoMailbox(extension);
});
