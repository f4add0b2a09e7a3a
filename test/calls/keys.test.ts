import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Stack } from '../support/stack.js';
import { PIN, times } from '../support/stores.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

const FAST = { onMs: 40, offMs: 20 };

describe.concurrent('keys', () => {
  test.each([
    [40, 20],
    [40, 40],
    [100, 20],
    [40, 60],
  ])('at %d ms on and %d ms off, typed ahead over every prompt, are read exactly', async (onMs, offMs) => {
    const heard = await times(3, async () => {
      const extension = await stack.user();
      const phone = await stack.dial('anonymous');
      await phone.hear('enter-id');
      await phone.press(`${extension}#${PIN}#4882619#882619#1`, { onMs, offMs });
      await phone.hear('changed', 'vm-youhave');
      expect(await stack.events(extension)).toEqual(['sign_in_ok', 'pin_changed:user']);
      expect(await stack.attempt(extension, '882619')).toBe('admitted');
      return phone.heard;
    });
    expect(heard.flat()).not.toContain('incorrect');
  });

  test('a long press is one digit, and a slow caller hears nothing between keys', async () => {
    const phone = await stack.dial(await stack.user());
    await phone.hear('enter-pin');
    await phone.press(PIN, { onMs: 1500, offMs: 600 });
    await phone.press('#');
    await phone.hear('menu');
    // The question may reach its second sentence before the first key is released.
    expect(phone.heard.filter((name) => name !== 'other-mailbox')).toEqual(['enter-pin', 'menu']);
  });

  test('A to D are ignored, star starts an entry again, and a bare # asks again', async () => {
    const extension = await stack.user();
    const phone = await stack.dial('anonymous');
    await phone.answer('enter-id', '#');
    await phone.answer('enter-id', `AB9*${extension}CD#`);
    await phone.answer('enter-pin', '#');
    await phone.answer('enter-pin', '55*7A3B9C1D54#');
    await phone.answer('menu', 'A*');
    await phone.answer('menu', '#');
    await phone.hear('menu', 'vm-youhave');
    expect(await stack.events(extension)).toEqual(['sign_in_ok']);
  });

  test.each([
    ['digits', '1234567890'.repeat(14)],
    ['pounds', '#'.repeat(10)],
    ['stars', '*'.repeat(10)],
  ])('endless %s end the call without a guess', async (_name, keys) => {
    const extension = await stack.user();
    const phone = await stack.dial(extension);
    await phone.hear('enter-pin');
    await phone.press(keys, FAST);
    expect((await phone.hearToEnd()).at(-1)).toBe('goodbye');
    expect(await stack.events(extension)).toEqual([]);
  });
});

test('no PIN is in a log, a table or Redis', async () => {
  expect(await stack.leaked(PIN, '882619', 'pin_changed')).toEqual(['pin_changed']);
});
