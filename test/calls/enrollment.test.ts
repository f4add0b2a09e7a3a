import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { voice } from '../support/ear.js';
import { Stack } from '../support/stack.js';
import { NEW_PIN, PIN } from '../support/stores.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

const folderOf = (extension) => join(stack.asterisk.spool, 'voicemail/default', extension);
const age = (extension, days) => stack.setFlags(extension, `changed_at = now() - interval '${days * 24} hours'`);

async function changePin(phone, pin = NEW_PIN) {
  await phone.answer('new-pin', `${pin}#`);
  await phone.answer('new-pin-again', `${pin}#`);
  await phone.hear('changed');
}

async function record(phone, name) {
  await phone.hear('beep');
  await phone.speak(voice(name, 3));
  await phone.press('#');
}

async function toRecordings() {
  const { extension, pin } = await stack.newcomer();
  const phone = await stack.dialWithPin(extension, pin);
  await changePin(phone);
  return { extension, pin, phone };
}

describe.concurrent('enrollment and PIN changes', () => {
  test('name and greeting can be heard back and redone, and are then what callers hear', async () => {
    const { extension, pin, phone } = await toRecordings();
    mkdirSync(folderOf(extension), { recursive: true });
    writeFileSync(join(folderOf(extension), 'unavail.ulaw'), Buffer.alloc(8000, 0xff));
    await phone.answer('offer-name', '1');
    await record(phone, 'first take');
    await phone.answer('review', '2');
    await phone.hear('first take');
    await phone.answer('review', '3');
    await record(phone, 'second take');
    await phone.answer('review', '1');
    await phone.hear('saved');
    await phone.answer('offer-greeting', '1');
    await record(phone, 'my greeting');
    await phone.answer('review', '1');
    await phone.hear('saved', 'enrolled', 'menu');
    await phone.hangUp();

    expect(await stack.events(extension)).toEqual(['sign_in_ok', 'pin_changed:user', 'enrolled']);
    expect(readdirSync(folderOf(extension)).sort()).toEqual(['greet.wav', 'unavail.wav']);
    await (await stack.dial('2001', extension)).hear('my greeting');
    expect(await stack.leaked(pin, NEW_PIN, extension)).toEqual([extension]);
  });

  test('a hang-up resumes at the step that was unfinished, and the name is played in place of a greeting', async () => {
    const { extension, phone } = await toRecordings();
    await phone.answer('offer-name', '1');
    await record(phone, 'my name');
    await phone.answer('review', '1');
    await phone.hear('offer-greeting');
    await phone.hangUp();

    const again = await stack.dialWithPin(extension, NEW_PIN);
    await again.answer('offer-greeting', '#');
    await again.hear('menu');
    expect(again.heard).toEqual(['enter-pin', 'offer-greeting', 'enrolled', 'menu']);
    await (await stack.dial('2001', extension)).hear('my name', 'vm-isunavail');
  });

  test('an empty recording is offered again, and one that cannot be saved is not called saved', async () => {
    const { extension, phone } = await toRecordings();
    mkdirSync(join(folderOf(extension), '..'), { recursive: true });
    writeFileSync(folderOf(extension), 'a file, where the folder should be');
    await phone.answer('offer-name', '1');
    await phone.hear('beep', 'nothing-recorded');
    await phone.answer('offer-name', '1');
    await record(phone, 'lost');
    await phone.answer('review', '1');
    await phone.hear('not-saved', 'offer-name');
    expect(phone.heard).not.toContain('saved');
  });

  test('neither hanging up nor any key skips the PIN change', async () => {
    const { extension, pin } = await stack.newcomer();
    const first = await stack.dialWithPin(extension, pin);
    await first.answer('new-pin', `${NEW_PIN}#`);
    await first.hear('new-pin-again');
    await first.hangUp();

    const second = await stack.dialWithPin(extension, pin);
    await second.answer('new-pin', '*A#*');
    expect((await second.hearToEnd()).slice(-2)).toEqual(['not-changed', 'goodbye']);
    expect(await stack.attempt(extension, NEW_PIN)).toBe('wrong');
  });

  test.each([
    [
      '4071',
      {
        73915: 'too_short',
        928766: 'name',
        940712: 'extension',
        917042: 'reversed_extension',
        408408: 'repeated_group',
      },
    ],
    [
      '4072',
      { 121212: 'few_digits', 288839: 'repeated_digit', 987654: 'sequence', 147258: 'keypad_line', 194491: 'common' },
    ],
    ['4073', { [PIN]: 'reused', [`${NEW_PIN}7`.repeat(10)]: 'too_long' }],
  ])('%s hears which rule each PIN breaks', async (extension, refusals) => {
    await stack.user(undefined, extension);
    await stack.setFlags(extension, 'must_change = true');
    const phone = await stack.dialWithPin(extension);
    await phone.hear('must-change');
    for (const [pin, rule] of Object.entries(refusals)) {
      await phone.answer('new-pin', `${pin}#`);
      await phone.hear(`rule-${rule}`, ...(rule === 'too_short' ? ['digits/6'] : []));
    }
    await phone.answer('new-pin', `${NEW_PIN}#612395#`);
    await phone.hear('mismatch');
    await changePin(phone);
    const rejected = Object.values(refusals).map((rule) => `pin_rejected:${rule}`);
    expect(await stack.events(extension)).toEqual(['sign_in_ok', ...rejected, 'pin_changed:user']);
    await phone.hear('menu');
  });

  test('an expired PIN signs in only to be changed', async () => {
    const extension = await stack.user();
    await age(extension, 180);
    const phone = await stack.dialWithPin(extension);
    await changePin(phone);
    expect(phone.heard).toEqual(['enter-pin', 'expired', 'new-pin', 'new-pin-again', 'changed']);
  });

  test.each([
    [168, ['digits/12', 'days']],
    [179, ['digits/1', 'day']],
  ])('a PIN %d days old is given its days', async (days, words) => {
    const extension = await stack.user();
    await age(extension, days);
    const phone = await stack.dialWithPin(extension);
    await phone.hear('menu');
    expect(phone.heard).toEqual(['enter-pin', 'expires-in', ...words, 'menu']);
  });

  test('a voluntary change can be cancelled, made, and not made again too soon', async () => {
    const extension = await stack.user({ min_age: '1 day' });
    const phone = await stack.dialWithPin(extension);
    await phone.answer('menu', '4');
    await phone.answer('to-cancel', '*');
    await phone.hear('not-changed');
    await phone.answer('menu', '4');
    await changePin(phone);
    await phone.answer('menu', '4');
    await phone.hear('rule-too_soon', 'menu');
    expect([await stack.attempt(extension, PIN), await stack.attempt(extension, NEW_PIN)]).toEqual([
      'wrong',
      'admitted',
    ]);
  });

  test('a PIN that cannot be changed says so, and is no way in once expired', async () => {
    const extension = await stack.user();
    await stack.setFlags(extension, 'cannot_change = true');
    const phone = await stack.dialWithPin(extension);
    await phone.answer('menu', '4');
    await phone.hear('cannot-change', 'menu');
    await age(extension, 200);
    expect(await (await stack.dialWithPin(extension)).hearToEnd()).toEqual([
      'enter-pin',
      'expired',
      'cannot-change',
      'goodbye',
    ]);
  });

  test('"changed" is not said when the commit fails', async () => {
    const extension = await stack.user();
    await stack.sql(`CREATE CONSTRAINT TRIGGER sabotage AFTER INSERT ON vmgate._secrets INITIALLY DEFERRED FOR EACH ROW
                     WHEN (NEW.user_id = '${(await stack.account(extension)).id}') EXECUTE FUNCTION vmgate._refuse('no')`);
    const phone = await stack.dialWithPin(extension);
    await phone.answer('menu', `4${NEW_PIN}#${NEW_PIN}#`);
    expect((await phone.hearToEnd()).slice(-3)).toEqual(['unavailable', 'try-later', 'goodbye']);
    expect(phone.heard).not.toContain('changed');
    expect(await stack.attempt(extension, PIN)).toBe('admitted');
  });
});
