import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { voice } from '../support/ear.js';
import { Stack } from '../support/stack.js';
import { PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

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
