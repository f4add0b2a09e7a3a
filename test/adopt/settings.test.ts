/** A site that has changed app_voicemail's sign-in settings, adopted and then called. */
import { mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DebianPbx } from '../support/debian-pbx.js';
import { voice } from '../support/ear.js';
import { PIN, WRONG_PIN } from '../support/stores.js';

const LONG_PIN = '61239470';
/** Each of the site's recordings is a stock one that no sign-in plays. */
const OWN = {
  'vm-login': 'agent-user',
  'vm-password': 'conf-getpin',
  'vm-newuser': 'hello-world',
  'vm-newpassword': 'agent-newlocation',
  'vm-reenterpassword': 'conf-getchannel',
  'vm-passchanged': 'agent-loginok',
  'vm-mismatch': 'agent-loggedoff',
  'vm-invalid-password': 'conf-invalidpin',
  'vm-pls-try-again': 'tt-somethingwrong',
};
const GENERAL = `[general]
minpassword = 8
forcename = yes
externpasscheck = /usr/local/bin/check --token hunter2
${Object.entries(OWN)
  .map(([name, sound]) => `${name} = custom/${sound}`)
  .join('\n')}`;
const MAILBOXES = `
[default]
2001 => ${PIN},Changes Pin
2002 => ${PIN},Guesses Twice
2003 => 2003,Is New,,,forcegreetings=yes
2004 => 2004,Is Vouched
2005 => 2005,Is Excused,,,forcename=no
2006 => ${PIN},Speaks Dutch
2007 => ${PIN},Must Enroll
2008 => -${PIN},Known Before,,,forcegreetings=yes
`;
const DIALPLAN = `
[office]
exten => *98,1,VoiceMailMain()
exten => *97,1,VoiceMailMain(\${CALLERID(num)})
exten => *96,1,VoiceMailMain(2004,s)
exten => *95,1,Set(CHANNEL(language)=nl_BE)
 same => n,VoiceMailMain(2006)
`;

const pbx = new DebianPbx();
const callFile = join(pbx.spool, 'outgoing/wake-up.call');
const minLength = () => pbx.value(`SELECT min_length FROM vmgate.authentication_rules WHERE name = 'default_pin'`);
const recordingsOf = (box) =>
  readdirSync(join(pbx.spool, 'voicemail/default', box)).filter((name) => name.includes('.'));
let adoption;
beforeAll(async () => {
  await pbx.start({ 'voicemail.conf': MAILBOXES, 'extensions.conf': DIALPLAN }, () => {
    pbx.edit('voicemail.conf', /^\[general\]$/m, GENERAL);
    pbx.edit('voicemail.conf', /^maxlogins=3/m, 'maxlogins=2');
    // So that the call file stays where it is.
    pbx.edit('modules.conf', /^autoload=yes/m, 'autoload=yes\nnoload => pbx_spool.so');
    mkdirSync(join(pbx.spool, 'outgoing'), { recursive: true });
    writeFileSync(callFile, 'Channel: PJSIP/desk\nApplication: VoiceMailMain\nData: 2001\n');
    for (const folder of ['custom', 'nl/custom']) mkdirSync(join(pbx.sounds, folder), { recursive: true });
    const link = (stock, name) => symlinkSync(join(pbx.sounds, `en/${stock}.wav`), join(pbx.sounds, `${name}.wav`));
    for (const sound of Object.values(OWN)) link(sound, `custom/${sound}`);
    link('tt-weasels', `nl/custom/${OWN['vm-password']}`);
  });
  await pbx.newcomer('2008');
  await pbx.launchNode();
  adoption = await pbx.adopt(['--yes', '--option-s', 'keep']);
  expect(adoption).toMatchObject({ code: 0 });
});
afterAll(() => pbx.stop());

async function signIn(box, pin) {
  const phone = await pbx.dial(box, '*97');
  await phone.answer(OWN['vm-password'], pin);
  return phone;
}

async function record(phone, prompt, keys = '1') {
  await phone.hear(prompt, 'beep');
  await phone.speak(voice(prompt, 1));
  await phone.press('#');
  await phone.answer('review', keys);
  await phone.hear('saved');
}

async function choosePin(phone) {
  await phone.answer(OWN['vm-newpassword'], `${LONG_PIN}#`);
  await phone.answer(OWN['vm-reenterpassword'], `${LONG_PIN}#`);
  await phone.hear(OWN['vm-passchanged'], 'vm-youhave');
}

describe.concurrent('after adoption', () => {
  test('a PIN of six digits still opens its mailbox, but a new one needs eight, asked for in the site’s words', async () => {
    const phone = await signIn('2001', `${PIN}*`);
    await phone.answer(OWN['vm-newpassword'], `${LONG_PIN.slice(0, 7)}#`);
    await phone.hear(OWN['vm-invalid-password'], 'rule-too_short', 'digits/8', OWN['vm-pls-try-again']);
    await phone.answer(OWN['vm-newpassword'], `${LONG_PIN}#`);
    await phone.answer(OWN['vm-reenterpassword'], `${PIN}#`);
    await phone.hear(OWN['vm-mismatch'], OWN['vm-pls-try-again']);
    await choosePin(phone);
  });

  test('a call has as many tries as maxlogins says', async () => {
    const phone = await pbx.dial('2002', '*98');
    await phone.answer(OWN['vm-login'], '2002#');
    await phone.answer(OWN['vm-password'], `${WRONG_PIN}#`);
    await phone.answer('incorrect-mailbox', '2002#');
    await phone.answer(OWN['vm-password'], `${WRONG_PIN}#`);
    expect((await phone.hearToEnd()).slice(-2)).toEqual(['incorrect', 'goodbye']);
  });

  test('the site’s recording is found in the caller’s language', async () => {
    const phone = await pbx.dial('2006', '*95');
    await phone.answer('tt-weasels', `${PIN}#`);
    await phone.hear('vm-youhave');
  });

  test('a PIN equal to the number starts a setup that neither a key nor a hang-up skips', async () => {
    const phone = await signIn('2003', '2003#');
    await phone.hear(OWN['vm-newuser']);
    await record(phone, 'record-name', '*1');
    await phone.hear('record-greeting');
    await phone.hangUp();

    const again = await signIn('2003', '2003#');
    await record(again, 'record-greeting');
    await record(again, 'record-busy');
    await choosePin(again);
    expect(again.heard).not.toContain('record-name');
    expect(recordingsOf('2003')).toEqual(['busy.wav', 'greet.wav', 'unavail.wav']);
  });

  test('so it does with option s, and only once', async () => {
    const phone = await pbx.dial('2004', '*96');
    await record(phone, 'record-name');
    await choosePin(phone);
    expect(recordingsOf('2004')).toEqual(['greet.wav']);
    const again = await pbx.dial('2004', '*96');
    await again.hear('vm-youhave');
    expect(again.heard[0]).toBe('vm-youhave');
  });

  test('a mailbox’s own forcename=no wins', async () => {
    const phone = await signIn('2005', '2005#');
    await choosePin(phone);
    expect(phone.heard).not.toContain('record-name');
  });

  test('in vmgate’s own enrollment, what is forced is not offered but required', async () => {
    await pbx.sql(`UPDATE vmgate.users SET needs_enrollment = true WHERE extension = '2007'`);
    const phone = await signIn('2007', `${PIN}#`);
    await record(phone, 'record-name');
    await phone.answer('offer-greeting', '#');
    await phone.hear('enrolled', 'vm-youhave');
    expect(phone.heard).not.toContain('offer-name');
  });

  test('a user who was there before gets the mailbox’s dash and its options', async () => {
    expect(await pbx.account('2008')).toMatchObject({ mailboxOptions: 'forcegreetings=yes' });
    await (await signIn('2008', `${PIN}*`)).hear('cannot-change');
  });
});

test('adopt and doctor name the same things, and adopt carries over what has changed since', async () => {
  await pbx.sql(`UPDATE vmgate.authentication_rules SET min_length = 7 WHERE name = 'default_pin'`);
  const faults = (await pbx.faults()).filter((line) => line.startsWith('voicemail: '));
  expect(faults).toEqual([
    expect.stringMatching(/voicemail.conf:\d+: minpassword is 8.* 7 digits \| Run "vmgate adopt"/),
    expect.stringMatching(/voicemail.conf:\d+: .*externpasscheck.* \| .*remove the line/),
    expect.stringMatching(/wake-up.call: .*VoiceMailMain\(2001\).* \| .*Gosub\(vmgate-voicemailmain,.*2001/),
  ]);
  for (const fault of faults.slice(1))
    expect(adoption.stdout).toContain(fault.replace(/^voicemail: \S+ /, '').replace(' | ', '\n    '));
  expect(faults.join()).not.toContain('hunter2');

  rmSync(callFile);
  const again = await pbx.adopt(['--yes', '--option-s', 'keep']);
  expect(again.stdout).toMatch(/will be carried over:\n.*minpassword is 8/);
  expect(again.stdout).not.toContain('wake-up');
  expect(await minLength()).toBe(8);
});
