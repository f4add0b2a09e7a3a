/** What people who have used voicemail for years do with their keys. */
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Stack } from '../support/stack.js';
import { NEW_PIN, PIN, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

const signedIn = (extension) =>
  until(async () => (await stack.events(extension)).includes('sign_in_ok'), 'the sign-in', 15_000);

/** As an import leaves it: the rule asks for six digits. */
async function userWithShortPin(pin) {
  const extension = await stack.user();
  const { id } = await stack.account(extension);
  const hash = await stack.auth.hasher.hash(id, 'pin', pin);
  await stack.sql(`SELECT vmgate._store_secret($1, 'pin', $2, false, false)`, id, hash);
  return extension;
}

describe.concurrent('a pause', () => {
  test.each([
    ['*97', 'password', 'vm-youhave'],
    ['8500', 'enter-pin', 'menu'],
  ])('at %s submits the PIN', async (number, question, next) => {
    const phone = await stack.dial(await stack.user(), number);
    await phone.answer(question, PIN);
    expect(await phone.hearOneOf(next, question, 'incorrect')).toBe(next);
  });

  test('submits a mailbox number and a new PIN too', async () => {
    const extension = await stack.user();
    await stack.setFlags(extension, 'must_change = true');
    const phone = await stack.dial('anonymous', '*98');
    await phone.answer('mailbox', extension);
    await phone.answer('password', `${PIN}#`);
    await phone.answer('vm-newpassword', NEW_PIN);
    await phone.answer('vm-reenterpassword', NEW_PIN);
    await phone.hear('vm-passchanged', 'vm-youhave');
  });

  test('is given longer while there are too few digits', async () => {
    const phone = await stack.dial(await stack.user(), '*97');
    await phone.answer('password', PIN.slice(0, 3));
    await delay(4000);
    await phone.press(`${PIN.slice(3)}#`);
    expect(await phone.hearOneOf('vm-youhave', 'incorrect')).toBe('vm-youhave');
  });

  test.each([
    ['while the verdict is spoken', '30917462958013', 6, 'incorrect'],
    ['after the question is put again', '30917462', 6, 'password'],
    ['after a pause in a short one', NEW_PIN, 3, 'password'],
    ['as a second group of four', '30917462', 4, 'password'],
  ])('the rest of a PIN, keyed %s, is no second guess', async (_when, pin, split, resumeAt) => {
    const extension = await stack.user();
    await stack.setPin(extension, pin);
    const phone = await stack.dial(extension, '*97');
    await phone.answer('password', pin.slice(0, split));
    await phone.answer(resumeAt, `${pin.slice(split)}#`);
    await phone.answer('password', `${pin}#`);
    await phone.hear('vm-youhave');
    expect(await stack.events(extension)).toEqual(['sign_in_failed', 'sign_in_ok']);
  });

  test.each([
    ['*98', 'mailbox', 'password', 'vm-youhave'],
    ['8500', 'enter-id', 'enter-pin', 'menu'],
  ])('at %s, the rest of a PIN is not taken for a mailbox', async (number, mailbox, password, next) => {
    const [extension, other] = [await stack.user(), await stack.user()];
    const phone = await stack.dial('anonymous', number);
    await phone.answer(mailbox, `${extension}#`);
    await phone.answer(password, WRONG_PIN);
    await phone.answer(mailbox, `${other}#`);
    expect(await phone.hearOneOf(mailbox, password)).toBe(mailbox);
    await phone.press(`${extension}#${PIN}#`);
    await phone.hear(next);
    expect([await stack.events(extension), await stack.events(other)]).toEqual([['sign_in_failed', 'sign_in_ok'], []]);
  });

  test('a PIN that is shorter than the rule still gets in after a slip', async () => {
    const extension = await userWithShortPin('7391');
    const phone = await stack.dial(extension, '*97');
    for (const keys of ['739', '7391', '7391']) await phone.answer('password', keys);
    await phone.hear('vm-youhave');
    expect(await stack.events(extension)).toEqual(['sign_in_failed', 'sign_in_ok']);
  });

  test('after a wrong PIN, the right one is taken at once', async () => {
    const phone = await stack.dial(await stack.user(), '*97');
    await phone.answer('password', WRONG_PIN);
    await phone.answer('password', PIN);
    expect(await phone.hearOneOf('vm-youhave', 'password')).toBe('vm-youhave');
  });
});

describe.concurrent('keys', () => {
  test.each([
    ['ulaw', 'tones'],
    ['ulaw', 'info'],
    ['alaw', 'rfc4733'],
    ['alaw', 'info'],
    ['g722', 'rfc4733'],
    ['g722', 'info'],
  ])('on a %s call are read as %s', async (codec, keysBy) => {
    const extension = await stack.user();
    const phone = await stack.dial(extension, '*97', { sip: { codec, keysBy } });
    // Only µ-law is heard.
    await until(
      async () =>
        (await stack.ari('channels')).some(
          ({ caller, dialplan }) => caller.number === extension && dialplan.app_name === 'Stasis',
        ),
      'the call',
    );
    await phone.press(`${PIN}#`, { onMs: 100, offMs: 100 });
    await signedIn(extension);
    expect(await stack.events(extension)).toEqual(['sign_in_ok']);
  });

  test('are read after hold', async () => {
    const phone = await stack.dial(await stack.user(), '*97');
    await phone.answer('password', PIN.slice(0, 2));
    expect([await phone.sip.hold(true), await phone.sip.hold(false)]).toEqual([200, 200]);
    await phone.press(`${PIN.slice(2)}#`);
    await phone.hear('vm-youhave');
  });

  test('that follow the PIN reach the mailbox, though it has yet to speak', async () => {
    const phone = await stack.dial(await stack.user(), '*97');
    await phone.answer('password', `${PIN}#`);
    // It is read when it is let go, and held for longer than the slowest sign-in here.
    await phone.press('0', { onMs: 2000 });
    await phone.hear('vm-options');
  });

  test.each([
    ['*97', '', 'incorrect'],
    ['8500', '', 'incorrect'],
    ['*98', '#', 'incorrect-mailbox'],
  ])('at %s, a menu key after a wrong PIN does not begin the next entry', async (number, mailbox, incorrect) => {
    const extension = await stack.user();
    const phone = await stack.dial(extension, number);
    await phone.hearOneOf('password', 'enter-pin', 'mailbox');
    await phone.press(`${mailbox}${WRONG_PIN}#1`);
    await phone.hear(incorrect);
    await phone.hearOneOf('password', 'enter-pin', 'mailbox');
    await phone.press(`${mailbox}${PIN}#`);
    await phone.hearOneOf('vm-youhave', 'menu');
    expect(await stack.events(extension)).toEqual(['sign_in_failed', 'sign_in_ok']);
  });

  test('a menu key after an expired PIN does not begin the new one', async () => {
    const extension = await stack.user();
    await stack.setFlags(extension, `changed_at = now() - interval '200 days'`);
    const phone = await stack.dial(extension, '*97');
    await phone.answer('password', `${PIN}#1`);
    await phone.hear('expired');
    await phone.answer('vm-newpassword', `${NEW_PIN}#${NEW_PIN}#`);
    expect(await phone.hearOneOf('vm-passchanged', 'vm-mismatch')).toBe('vm-passchanged');
  });

  test('a menu key does not skip the expiry warning', async () => {
    const extension = await stack.user();
    await stack.setFlags(extension, `changed_at = now() - interval '175 days 1 hour'`);
    const phone = await stack.dial(extension, '*97');
    await phone.answer('password', `${PIN}#1`);
    await phone.hear('expires-in', 'digits/5', 'days', 'vm-youhave');
  });

  test('star also changes a PIN that is shorter than the rule', async () => {
    const extension = await userWithShortPin('7391');
    const phone = await stack.dial(extension, '*97');
    await phone.answer('password', '7391*');
    expect(await phone.hearOneOf('vm-newpassword', 'password')).toBe('vm-newpassword');
  });

  test('a silent caller is told how to change the PIN, and star after it does so', async () => {
    const extension = await stack.user();
    const phone = await stack.dial(extension, '*97');
    await phone.answer('how-to-change', `73*${PIN}*`);
    await phone.answer('vm-newpassword', `${NEW_PIN}#${NEW_PIN}#`);
    await phone.hear('vm-passchanged', 'vm-youhave');
    expect(await stack.events(extension)).toEqual(['sign_in_ok', 'pin_changed:user']);
  });
});

test('while a node says that it is full, a call beyond its ration is refused unanswered, and 8500 is not', async () => {
  const extension = await stack.user();
  await stack.ari('asterisk/variable?variable=VMGATE_FULL_vmgate&value=9999999999', 'POST');
  await expect(stack.dial(extension, '*97')).rejects.toThrow('refused with 503');
  await (await stack.dial(extension)).hear('enter-pin');
  await stack.ari('asterisk/variable?variable=VMGATE_ROOM0_vmgate&value=1', 'POST');
  await (await stack.dial(extension, '*97')).hear('password');
  await expect(stack.dial(extension, '*97')).rejects.toThrow('refused with 503');
  await stack.ari('asterisk/variable?variable=VMGATE_FULL_vmgate&value=1', 'POST');
  await (await stack.dial(extension, '*97')).hear('password');
});
