/** The two drop-in entry points, in a dialplan that was written for `app_voicemail` and then adopted. */
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DebianPbx } from '../support/debian-pbx.js';
import { voice } from '../support/ear.js';
import { Phone } from '../support/phone.js';
import { NEW_PIN, PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const boxes = (first, count) =>
  Array.from({ length: count }, (_, index) => `${first + index} => ${PIN},Sam Sample`).join('\n');
const MAILBOXES = `
[default]
${boxes(2001, 30)}
2099 => ${PIN},Dials Out,,,dialout=outside
[Branch.example.com]
${boxes(3001, 9)}
[north]
100 => ${PIN},North
Sales.2 => ${PIN},Sales
[south]
100 => ${NEW_PIN},South
101 => ${NEW_PIN},Mobile
`;
const DIALPLAN = `
[office]
exten => _*1.,1,Gosub(sign-in,s,1(\${EXTEN:2},Seen))
exten => _*2.,1,VoiceMailMain(\${EXTEN:2}@branch.EXAMPLE.com)
exten => *0,1,VoiceMailMain(\${CALLERID(rdnis)})
exten => *3,1,VoiceMailMain(@branch.example.com)
exten => *4,1,VoiceMailMain()
exten => *5,1,VoiceMailMain(20,p)
exten => _*6.,1,VoiceMailMain(\${EXTEN:2},s)
exten => _*7.,1,VoiceMailMain(\${EXTEN:2},a(0)g(3))
exten => *97,1,VoiceMailMain(\${CALLERID(num)})
exten => _*8.,1,Goto(door,\${EXTEN:2},1)
exten => _*9X.,1,Set(TIMEOUT(absolute)=9)
 same => n,Goto(starred,\${EXTEN:2},1)
exten => 100,1,Goto(door,any,1)
exten => 102,1,Gosub(vmgate-authenticate,s,1(2028@default))
 same => n,Goto(door,open,1)
exten => 101,1,Goto(scripted,s,1)
exten => 103,1,Gosub(vmgate-voicemailmain,mailbox,1(sales.2@north))
exten => 104,1,Set(VMGATE_LOGIN_CONTEXT=south)
 same => n,Goto(vmgate-login,s,1)
exten => 105,1,Goto(vmgate-login,s,1)
exten => 106,1,VoiceMailMain(\${CALLERID(num)}@south)
exten => _200X,1,VoiceMail(\${EXTEN},u)

[sign-in]
exten => s,1,Set(LOCAL(BOX)=\${ARG1})
 same => n,VoiceMailMain(\${BOX})
 same => n,Set(DB(test/next-\${BOX})=\${ARG2})
 same => n,Playback(tt-weasels)
 same => n,Wait(60)
exten => h,1,Set(DB(test/h-\${BOX})=\${ARG2})

[starred]
exten => _X.,1,VoiceMailMain(\${EXTEN})
exten => a,1,Playback(tt-monkeysintro)
exten => T,1,Playback(tt-somethingwrong)

[door]
exten => _X.,1,VMAuthenticate(\${EXTEN}@default,s)
 same => n,Goto(open,1)
exten => any,1,VMAuthenticate(@branch.example.com)
 same => n,Goto(open,1)
exten => open,1,Set(DB(test/door-\${CALLERID(num)})=\${AUTH_MAILBOX}/\${AUTH_CONTEXT})
 same => n,VoiceMailMain(\${AUTH_MAILBOX}@\${AUTH_CONTEXT},s)
exten => h,1,Set(DB(test/left-door-\${CALLERID(num)})=yes)

[scripted]
exten => s,1,AGI(sign-in.sh)
 same => n,Playback(tt-weasels)
exten => a,1,Playback(tt-monkeysintro)

[outside]
exten => _X.,1,Playback(tt-weasels)
 same => n,Wait(60)
`;

const pbx = new DebianPbx();
let node;
beforeAll(async () => {
  await pbx.start({ 'voicemail.conf': MAILBOXES, 'extensions.conf': DIALPLAN }, () => {
    pbx.edit('voicemail.conf', /^format=wav49\|gsm\|wav/m, 'format=wav49');
    const script =
      '#!/bin/sh\nwhile read -r line && [ -n "$line" ]; do :; done\necho GOSUB vmgate-voicemailmain s 1 2030\nwhile read -r line; do case $line in 200*) break;; esac; done\n';
    writeFileSync(join(pbx.root, 'agi/sign-in.sh'), script, { mode: 0o755 });
  });
  node = await pbx.launchNode();
  expect(await pbx.adopt(['--yes', '--option-s', 'keep'])).toMatchObject({ code: 0 });
  await pbx.sql('UPDATE vmgate.settings SET max_telephony_sessions = 1');
});
afterAll(() => pbx.stop());

const becomes = (read, wanted) =>
  until(async () => isDeepStrictEqual(await read(), wanted), JSON.stringify(wanted), 10_000);
const eventsAre = (extension, events) => becomes(() => pbx.events(extension), events);
const sessionsAre = (extension, count) => becomes(() => pbx.sessions(extension), count);
/** `VMAuthenticate` does not answer, so its callers hear it as early media. */
const ring = (from, number) => Phone.ring(pbx.sipPort, number, from);
const asked = ['password', 'incorrect'];

async function guessThrice(phone) {
  for (let tries = 0; tries < 3; tries++) await phone.answer('password', `${PIN}#`);
  await phone.hear('goodbye');
  return [...phone.heard];
}

describe.concurrent('vmgate-voicemailmain', () => {
  test('within a script, * returns to the script and opens nothing', async () => {
    const phone = await pbx.dial('707', '101');
    await phone.answer('password', '*');
    expect(await phone.hearOneOf('tt-monkeysintro', 'vm-youhave', 'tt-weasels')).toBe('tt-weasels');
  });

  test('afterwards the session ends, and the next priority runs with the site’s own arguments and the use of DB()', async () => {
    const phone = await pbx.dialWithPin('2002', '*12001', PIN);
    await phone.hear('vm-youhave');
    await sessionsAre('2001', 1);
    await phone.press('#');
    await phone.hear('goodbye', 'tt-weasels');
    await sessionsAre('2001', 0);
    expect([phone.ended, await pbx.noted('next-2001'), await pbx.events('2002')]).toEqual([false, 'Seen', []]);
  });

  test.each([
    ['2003', 'at the PIN', (phone) => phone.hear('password')],
    ['2004', 'in the mailbox', (phone) => phone.answer('password', `${PIN}#`).then(() => phone.hear('vm-youhave'))],
  ])('the site’s h runs when the caller of %s hangs up %s', async (box, _where, reach) => {
    const phone = await pbx.dial('2002', `*1${box}`);
    await reach(phone);
    await phone.hangUp();
    await becomes(() => pbx.noted(`h-${box}`), 'Seen');
    await sessionsAre(box, 0);
    expect(await pbx.noted(`next-${box}`)).toBeUndefined();
  });

  test('an unknown mailbox, one in another context and an alternate number all sound and lock like a real one, and then it returns', async () => {
    await pbx.setPin('2005', NEW_PIN);
    await pbx.sql(`SELECT vmgate.add_alternate_extension('2006', '2606')`);
    const phones = await Promise.all(['2005', '2777', '3001', '2606'].map((box) => pbx.dial('anonymous', `*1${box}`)));
    for (const heard of await Promise.all(phones.map(guessThrice)))
      expect(heard).toEqual([...asked, ...asked, ...asked, 'locked', 'goodbye']);
    await Promise.all(phones.map((phone) => phone.hear('tt-weasels')));
    expect([await pbx.events('3001'), await pbx.events('2006')]).toEqual([[], []]);
    await (await pbx.dialWithPin('anonymous', '*23001', PIN)).hear('vm-youhave');
  });

  test('a context confines the caller who keys a mailbox', async () => {
    const phone = await pbx.dial('2007', '*3');
    await phone.answer('mailbox', `2007#${PIN}#`);
    await phone.answer('incorrect-mailbox', `3002#${PIN}#`);
    await phone.hear('vm-youhave');
    expect([await pbx.events('2007'), await pbx.events('3002')]).toEqual([[], ['sign_in_ok']]);
  });

  test.each([
    ['2008', '*4', '#', '2008'],
    ['anonymous', '*5', '09#', '2009'],
    ['2025550143', '*97', '2010#', '2010'],
    ['anonymous', '*97', '2011#', '2011'],
  ])('%s dials %s, keys %s for the mailbox, and opens %s', async (from, number, keys, box) => {
    const phone = await pbx.dial(from, number);
    await phone.answer('mailbox', keys);
    await phone.answer('password', `${PIN}#`);
    await phone.hear('vm-youhave');
    expect(phone.heard.slice(0, 3)).toEqual(['mailbox', 'password', 'vm-youhave']);
    await eventsAre(box, ['sign_in_ok']);
  });

  test('the caller’s own number may be an alternate; from a phone with no mailbox, star asks for one', async () => {
    await pbx.sql(`SELECT vmgate.add_alternate_extension('2012', '2612')`);
    await (await pbx.dialWithPin('2612', '*97', PIN)).hear('vm-youhave');
    const lobby = await pbx.dial('2888', '*97');
    await lobby.answer('password', '*');
    await lobby.answer('mailbox', `2013#${PIN}#`);
    await lobby.hear('vm-youhave');
  });

  test('other options reach the mailbox', async () => {
    expect((await (await pbx.dialWithPin('2002', '*72014', PIN)).hearToEnd()).slice(0, 3)).toEqual([
      'password',
      'vm-youhave',
      'vm-no',
    ]);
  });

  test('star leads to the site’s extension a if it has one, and to no other mailbox if not', async () => {
    const [starred, plain] = await Promise.all([pbx.dial('2002', '*92015'), pbx.dial('2002', '*12015')]);
    await Promise.all([starred.answer('password', '*'), plain.answer('password', '*')]);
    await Promise.all([starred.hear('tt-monkeysintro'), plain.hear('password')]);
    expect(await pbx.events('2015')).toEqual([]);
  });

  test('the site’s time limit and its extension T still apply in the mailbox', async () => {
    await (await pbx.dialWithPin('2002', '*92016', PIN)).hear('vm-youhave', 'tt-somethingwrong');
    await sessionsAre('2016', 0);
  });

  test('a site’s dialout works, ends the session, and is recorded with its number', async ({ expect }) => {
    // Its line is at priority 1, where a call that has been placed begins too.
    const hangingUp = await pbx.dialWithPin('2099', '*97', PIN);
    await hangingUp.hear('vm-youhave');
    await hangingUp.hangUp();
    await sessionsAre('2099', 0);
    const phone = await pbx.dialWithPin('2002', '*12099', PIN);
    await phone.answer('vm-youhave', '3');
    await phone.answer('vm-tomakecall', '4');
    await phone.answer('vm-enter-num-to-call', '555#');
    await phone.hear('tt-weasels');
    await sessionsAre('2099', 0);
    await expect
      .poll(() => pbx.sql(`SELECT extension, reason, source FROM vmgate.audit_events WHERE event = 'call_placed'`))
      .toEqual([{ extension: '2099', reason: '555', source: '2002' }]);
  });

  test('deactivation ends a call in the mailbox', async () => {
    const phone = await pbx.dialWithPin('2002', '*12017', PIN);
    await phone.hear('vm-youhave');
    await pbx.sql(`UPDATE vmgate.users SET active = false WHERE extension = '2017'`);
    expect(await phone.hearToEnd()).not.toContain('tt-weasels');
  });

  test('an expiry warning brings the menu', async () => {
    await pbx.setFlags('2018', `changed_at = now() - interval '175 days'`);
    await (await pbx.dialWithPin('2002', '*12018', PIN)).hear('expires-in', 'menu', 'vm-youhave');
  });

  test('enrollment records in the site’s format, in a context with dots, and then goes straight on', async () => {
    await pbx.sql(`UPDATE vmgate.users SET needs_enrollment = true WHERE extension = '3003'`);
    const phone = await pbx.dialWithPin('2002', '*23003', await pbx.value(`SELECT vmgate.reset_pin('3003')`));
    await phone.answer('vm-newpassword', `${NEW_PIN}#${NEW_PIN}#`);
    await phone.answer('offer-name', '1');
    await phone.hear('beep', 'nothing-recorded');
    await phone.answer('offer-name', '1');
    await phone.hear('beep');
    await phone.speak(voice('a name'));
    await phone.press('#');
    await phone.answer('review', '1');
    await phone.hear('saved');
    await phone.answer('offer-greeting', '#');
    await phone.hear('enrolled', 'vm-youhave');
    expect(phone.heard).not.toContain('menu');
    expect(readdirSync(join(pbx.spool, 'voicemail/Branch.example.com/3003'))).toContain('greet.WAV');
  });

  test('an AGI script reaches it as the manual says', async () => {
    const phone = await pbx.dialWithPin('2002', '101', PIN);
    await phone.answer('vm-youhave', '#');
    await phone.hear('tt-weasels');
    await sessionsAre('2030', 0);
  });
});

describe.concurrent('option s', () => {
  test('asks for no PIN and offers no change of it, even one that is due or locked by failures', async () => {
    await pbx.setFlags('2019', `must_change = true, locked_until = 'infinity'`);
    const phone = await pbx.dial('2002', '*62019');
    expect(await phone.hearOneOf('vm-youhave', 'password', 'must-change', 'locked')).toBe('vm-youhave');
    await eventsAre('2019', ['locked:failures', 'sign_in_ok:vouched']);
    expect(await pbx.attempt('2019', PIN)).toBe('locked');
    expect(await (await pbx.dial('2002', '*62019')).hearToEnd()).toEqual(['session-limit', 'try-later', 'goodbye']);
  });

  test.each([
    ['2020', 'UPDATE vmgate.credentials SET locked = true WHERE user_id = vmgate.user_id($1)', 'locked'],
    ['2021', 'UPDATE vmgate.users SET active = false WHERE extension = $1', 'inactive'],
    ['2778', 'SELECT $1::text', 'password'],
  ])('does not open %s after %s', async (box, statement, said) => {
    await pbx.sql(statement, box);
    expect(await (await pbx.dial('2002', `*6${box}`)).hearOneOf(said, 'vm-youhave')).toBe(said);
  });

  test.each([
    ['s2022', '*97', [], 'mailbox'],
    ['2022,s', '*97', [], 'password'],
    ['2002', '*1s2022', [], 'mailbox'],
    ['2002', '*0', ['Diversion: <sip:s2022@127.0.0.1>'], 'mailbox'],
  ])(
    'cannot be smuggled in by the caller ID %s, the dialled number %s, or %j',
    async (from, number, headers, asked) => {
      expect(await (await pbx.dial(from, number, headers)).hearOneOf('password', 'mailbox', 'vm-youhave')).toBe(asked);
    },
  );
});

describe.concurrent('vmgate-authenticate', () => {
  test('sets its variables, and frees the session for the mailbox that follows', async ({ onTestFinished }) => {
    const phone = ring('701', '100');
    onTestFinished(phone.hangUp);
    await phone.answer('mailbox', `3004#${PIN}#`);
    await phone.hear('auth-thankyou', 'vm-youhave');
    expect(await pbx.noted('door-701')).toBe('3004/Branch.example.com');
    await eventsAre('3004', ['sign_in_ok', 'sign_in_ok:vouched']);
  });

  test('warns of an expiry, but offers no menu of messages', async ({ onTestFinished }) => {
    await pbx.setFlags('2027', `changed_at = now() - interval '175 days'`);
    const phone = ring('705', '*82027');
    onTestFinished(phone.hangUp);
    await phone.answer('password', `${PIN}#`);
    await phone.hear('expires-in');
    expect(await phone.hearOneOf('auth-thankyou', 'menu')).toBe('auth-thankyou');
  });

  test('its own option s never skips the PIN, and a refusal hangs up through the site’s h', async () => {
    await pbx.setPin('2023', NEW_PIN);
    const phone = ring('702', '*82023');
    await guessThrice(phone);
    expect((await phone.hearToEnd()).slice(-2)).toEqual(['locked', 'goodbye']);
    await becomes(() => pbx.noted('left-door-702'), 'yes');
    expect(await pbx.noted('door-702')).toBeUndefined();
    expect(await phone.status).toBe(603);
  });

  test('a line that calls its extension s is answered before the PIN, after adopt too', async () => {
    const phone = await pbx.dialWithPin('706', '102', PIN);
    await phone.hear('auth-thankyou', 'vm-youhave');
    expect(await pbx.noted('door-706')).toBe('2028/default');
  });
});

describe.concurrent('contexts and names', () => {
  test('vmgate-login keeps to the context that it is given, and without one a shared number is nobody’s', async () => {
    const [within, outside, without] = await Promise.all([
      pbx.dial('100', '104'),
      pbx.dial('2001', '104'),
      pbx.dial('100', '105'),
    ]);
    await within.answer('enter-pin', `${PIN}#`);
    await within.hear('incorrect');
    await within.answer('enter-pin', `${NEW_PIN}#`);
    await within.hear('menu');
    await within.hangUp();
    for (const [phone, number] of [
      [outside, '2001'],
      [without, '100'],
    ]) {
      await phone.answer('enter-id', `${number}#`);
      await phone.answer('enter-pin', `${PIN}#`);
      await phone.hear('incorrect');
    }
    expect(await pbx.failures('100@north')).toBe(0);
  });

  test('a mobile that two contexts know finds the mailbox in the line’s', async () => {
    await pbx.sql(
      `SELECT vmgate.add_alternate_extension(name, '+12025550143') FROM unnest('{100@north,101@south}'::text[]) AS name`,
    );
    await (await pbx.dialWithPin('2025550143', '106', NEW_PIN)).hear('vm-youhave');
  });

  test('a named mailbox opens from a line, and its recordings go to its own folder', async () => {
    await pbx.sql(`UPDATE vmgate.users SET needs_enrollment = true WHERE extension = 'Sales.2'`);
    const phone = await pbx.dialWithPin('2002', '103', PIN);
    await phone.answer('offer-name', '1');
    await phone.hear('beep');
    await phone.speak(voice('sales', 2));
    await phone.press('#');
    await phone.answer('review', '1');
    await phone.answer('offer-greeting', '#');
    await phone.hear('vm-youhave');
    expect(readdirSync(join(pbx.spool, 'voicemail/north/Sales.2'))).toContainEqual(expect.stringMatching(/^greet\./));
  });
});

test('with searchcontexts, a mailbox is found whatever context is given, as it is by Asterisk', async () => {
  pbx.edit('voicemail.conf', /^\[general\]$/m, '[general]\nsearchcontexts=yes');
  await pbx.cli('voicemail reload');
  const phones = await Promise.all([pbx.dialWithPin('2002', '*13005', PIN), pbx.dialWithPin('2002', '*22024', PIN)]);
  await Promise.all(phones.map((phone) => phone.hear('vm-youhave')));
});

test('and as Asterisk then has only the first of two namesakes, the other’s PIN does not open it', async () => {
  const phones = await Promise.all([pbx.dialWithPin('100', '106', NEW_PIN), pbx.dial('100', '104')]);
  await phones[1].answer('enter-pin', `${NEW_PIN}#`);
  await Promise.all(phones.map((phone) => phone.hear('incorrect')));
  expect((await pbx.adopt()).code).toBe(0);
  await (await pbx.dialWithPin('100', '106', PIN)).hear('vm-youhave');
});

test('without a recording folder the caller can go on, the cause is logged, and the doctor finds it', async () => {
  rmSync(join(pbx.spool, 'recording'), { recursive: true });
  await pbx.sql(`UPDATE vmgate.users SET needs_enrollment = true WHERE extension = '2025'`);
  const phone = await pbx.dialWithPin('2002', '*12025', PIN);
  await phone.answer('offer-name', '1');
  await phone.hear('not-saved');
  await phone.answer('offer-name', '##');
  await phone.hear('vm-youhave');
  expect(node.stdout).toMatch(/record: 500 Internal Server Error.*Asterisk could not record/);
  expect(await pbx.faults()).toContainEqual(expect.stringMatching(/^recording: .*500.*spool\/recording/));
});

test('in an outage the door stays shut, and VoiceMailMain’s stand-in returns', async () => {
  const waiting = ring('703', '*82026');
  await waiting.hear('password');
  await pbx.redis.service.stop();
  await waiting.press(`${PIN}#`);
  expect((await waiting.hearToEnd()).slice(1)).toEqual(['unavailable', 'try-later', 'goodbye']);
  await node.kill();
  const [door, mailbox] = [ring('704', '*82026'), await pbx.dial('2002', '*12026')];
  expect(await door.hearToEnd()).toEqual(['unavailable', 'try-later', 'goodbye']);
  await mailbox.hear('unavailable', 'tt-weasels');
  expect([await pbx.noted('door-703'), await pbx.noted('door-704')]).toEqual([undefined, undefined]);
});
