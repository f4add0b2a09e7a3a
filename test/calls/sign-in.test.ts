import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { voice } from '../support/ear.js';
import { Stack } from '../support/stack.js';
import { NEW_PIN, PIN, tally, times, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

const FAST = { onMs: 40, offMs: 20 };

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
    expect(phone.heard).toEqual(['enter-pin', 'menu']);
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

describe.concurrent('the mailbox', () => {
  test('a user added in SQL, with an awkward name and context, is left a message and hears it', async () => {
    await stack.sql(`INSERT INTO vmgate.users (extension, first_name, last_name, mailbox_context, needs_enrollment)
                     VALUES ('3001', 'Ana; "$(id)" ^41', 'O''Neil, Zoë', 'sales-2', false)`);
    await stack.setPin('3001', PIN);
    await stack.leaveMessage('2001', '3001', voice('for Ana'));
    const phone = await stack.dialIntoMailbox('3001');
    await phone.answer('vm-INBOX', '1');
    await phone.hear('for Ana');
  });

  test('a mailbox that has gone is an outage, never app_voicemail’s own login', async () => {
    const extension = await stack.user();
    const phone = await stack.dialWithPin(extension);
    await phone.hear('menu');
    // Only Asterisk reads this view, so only it misses the mailbox.
    const view = await stack.value(`SELECT pg_get_viewdef('vmgate.asterisk_mailboxes')`);
    await stack.sql(
      `CREATE OR REPLACE VIEW vmgate.asterisk_mailboxes AS ${view.replace(/;$/, ` AND extension <> '${extension}'`)}`,
    );
    expect(await phone.hearToEnd()).toEqual(['enter-pin', 'menu', 'unavailable', 'try-later', 'goodbye']);
  });

  test.each([
    'UPDATE vmgate.users SET active = false WHERE extension = $1',
    `UPDATE vmgate.users SET extension = '3999' WHERE extension = $1`,
    'UPDATE vmgate.credentials SET locked = true WHERE user_id = vmgate.user_id($1)',
  ])('a caller at the menu does not reach it after %s', async (statement) => {
    const extension = await stack.user();
    const phone = await stack.dialWithPin(extension);
    await phone.hear('menu');
    await stack.sql(statement, extension);
    expect(await phone.hearToEnd()).toEqual(['enter-pin', 'menu', 'superseded', 'goodbye']);
  });

  test('a reset of the PIN ends a call that is already in the mailbox', async () => {
    const extension = await stack.user();
    const phone = await stack.dialIntoMailbox(extension);
    await stack.sql('SELECT vmgate.reset_pin($1)', extension);
    expect(await phone.hearToEnd()).not.toContain('goodbye');
    await until(async () => (await stack.sessions(extension)) === 0, 'the session to be freed');
  });

  test('a number that is no mailbox goes nowhere', async () => {
    expect(await (await stack.dial('2001', '911')).hearToEnd()).toEqual(['cannot-complete-as-dialed']);
  });

  test('the mailbox cannot dial out, nor set a PIN of its own', async () => {
    const phone = await stack.dialIntoMailbox(await stack.user());
    await phone.press('3');
    await phone.answer('vm-leavemsg', '4');
    await phone.answer('vm-sorry', '*');
    await phone.answer('vm-opts', '0');
    await phone.answer('vm-options', '5');
    await phone.hear('vm-no');
    expect(phone.heard.filter((name) => /vm-(tomakecall|enter-num|newpassword)/.test(name))).toEqual([]);
  });
});

test('40 wrong guesses at once: 3 are compared, the right PIN is then refused, and unlock lets it in', async () => {
  const extension = await stack.user();
  // They dial in batches, as a busy node turns away a burst from one number. It is the guesses that come at once.
  const phones = [];
  const dial = () => stack.dial(extension).then((phone) => phone.hear('enter-pin').then(() => phone));
  while (phones.length < 40) phones.push(...(await times(10, dial)));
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
