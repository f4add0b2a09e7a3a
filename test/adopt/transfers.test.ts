import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DebianPbx } from '../support/debian-pbx.js';
import { PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const DIALPLAN = `
[office]
exten => _*98.,1,VoiceMailMain(\${EXTEN:3})
 same => n,Playback(tt-weasels)
exten => 8500,1,Goto(vmgate-login,s,1)
exten => _70X,1,Answer()
 same => n,Set(GLOBAL(WAITING_\${EXTEN:2})=\${CHANNEL})
 same => n,Playback(beep)
 same => n,Wait(60)
exten => _71X,1,Answer()
 same => n,Bridge(\${WAITING_\${EXTEN:2}})
`;

const pbx = new DebianPbx();
let node;
beforeAll(async () => {
  const mailboxes = [1, 2, 3, 4, 5].map((digit) => `200${digit} => ${PIN},Sam Sample\n`).join('');
  await pbx.start({ 'voicemail.conf': `[default]\n${mailboxes}`, 'extensions.conf': DIALPLAN });
  node = await pbx.launchNode();
  expect((await pbx.adopt()).code).toBe(0);
});
afterAll(() => pbx.stop());

/** A caller from outside, talking to a receptionist. */
async function talking(line) {
  const caller = await pbx.dial('2025550143', `70${line}`);
  await caller.hear('beep');
  const receptionist = await pbx.dial('100', `71${line}`);
  await until(
    async () => new RegExp(`!71${line}!.*!Bridge!.*![\\w-]{36}!`).test(await pbx.cli('core show channels concise')),
    'the two to be joined',
  );
  return { caller, receptionist: receptionist.sip };
}

describe.concurrent('transfers', () => {
  test('blind, into sign-in', async () => {
    const { caller, receptionist } = await talking(1);
    expect(await receptionist.transfer('*982001')).toBe(202);
    await caller.answer('password', `${PIN}#`);
    await caller.hear('vm-youhave');
  });

  test('attended, into sign-in: the new party is asked afresh, and is the one in the audit trail', async () => {
    const { caller, receptionist } = await talking(2);
    const second = await pbx.dial('100', '*982002');
    await second.answer('password', '73');
    expect(await receptionist.transfer(second.sip)).toBe(202);
    await caller.answer('password', `${PIN}#`);
    await caller.answer('vm-youhave', '#');
    await caller.hear('tt-weasels');
    expect(
      await pbx.sql(`SELECT event, source FROM vmgate.audit_events WHERE extension = '2002' AND event ~ '^sign'`),
    ).toEqual([{ event: 'sign_in_ok', source: '+12025550143' }]);
  });

  test.each([
    [3, '2003', (box) => pbx.dialWithPin('100', `*98${box}`, PIN), 'deactivation'],
    [4, '2004', (box) => pbx.dialWithPin('100', `*98${box}`, PIN), 'a hang-up'],
    [
      5,
      '2005',
      (box) => pbx.dial(box, '8500').then((phone) => phone.answer('enter-pin', `${PIN}#1`).then(() => phone)),
      'deactivation',
    ],
  ])('attended, in the mailbox (%d): the session of %s stays until the end', async (line, box, signIn, end) => {
    const { caller, receptionist } = await talking(line);
    const second = await signIn(box);
    await second.hear('vm-youhave');
    expect(await receptionist.transfer(second.sip)).toBe(202);
    await second.hearToEnd();
    await caller.press('0');
    await caller.hear('vm-options');
    expect(await pbx.sessions(box)).toBe(1);
    if (end === 'deactivation') await pbx.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', box);
    else await caller.hangUp();
    await until(async () => caller.ended && (await pbx.sessions(box)) === 0, 'the call and its session to end', 8000);
  });
});

test('none of it was an error', () => expect(node.stdout).not.toMatch(/"level":50/));
