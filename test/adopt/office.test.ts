/** A small office on Debian's own configuration: before `vmgate adopt`, after it, and after `--undo`. */
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratch } from '../support/command.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { voice } from '../support/ear.js';
import { NEW_PIN, WRONG_PIN } from '../support/stores.js';

const PINS = { 2001: '739154', 2002: '058193', 2003: '30917462', 2004: '960273', 2005: '517382', 2900: '836027' };
const STALE_PIN = '472916';

const MAILBOXES = `
[default](+)
2001 => ${PINS[2001]},Sam Sample ; was ${STALE_PIN}
2002 => ${PINS[2002]},Pat Jones
2003 => ${STALE_PIN},Zoë Example,,,passwordlocation=spooldir
#include boxes/*.conf
`;
const DIALPLAN = `
[office]
exten => *97,1,VoiceMailMain(\${CALLERID(num)}) ; own mailbox
 same => n,Hangup()
exten => 411,1,Directory(,office)
exten => _200X,1,Set(BOX=\${EXTEN})
 same => n,VoiceMail(\${BOX},u)
exten => a,1,voicemailmain(\${BOX})
#include office-keys.conf
`;

const pbx = new DebianPbx();
let original;
let node;
beforeAll(async () => {
  const additions = {
    'voicemail.conf': MAILBOXES,
    'boxes/shared.conf': `[Sales]\r\n2900 => -${PINS[2900]},Sales Desk\r\n`,
    'users.conf': `\n[2004]\nfullname = Lee Example\nvmsecret = ${PINS[2004]}\nhasiax = no\n\n[2005]\nsecret = ${PINS[2005]}\nhasiax = no\n`,
    'extensions.conf': DIALPLAN,
    'office-keys.conf':
      '[office]\nexten => *900,1,ExecIf($["${CALLERID(num):0:1}" = "2"]?VoiceMailMain(2900@sales):Hangup())',
  };
  await pbx.start(additions, () => {
    mkdirSync(join(pbx.spool, 'voicemail/default/2003'), { recursive: true });
    writeFileSync(join(pbx.spool, 'voicemail/default/2003/secret.conf'), `[general]\npassword=${PINS[2003]}\n`);
  });
  original = pbx.snapshot();
});
afterAll(() => pbx.stop());

/** Resolves to what was heard up to the mailbox's first words. */
async function signIn(from, number, pin, first?) {
  const phone = await pbx.dial(from, number);
  if (first) await phone.answer(...first);
  await phone.answer('password', `${pin}#`);
  await phone.hear('vm-youhave');
  const heard = [...phone.heard];
  await phone.hangUp();
  return heard;
}

async function leaveMessage(extension, words) {
  const caller = await pbx.dial('2025550143', extension);
  await caller.hear('beep');
  await caller.speak(voice(words));
  await caller.press('#');
  return caller.hearToEnd();
}

async function leaveAndHear(words) {
  const left = await leaveMessage('2001', words);
  await expect.poll(() => pbx.lamp).toBe('yes');
  const owner = await pbx.dialWithPin('2001', '*97', PINS[2001]);
  await owner.answer('vm-youhave', '1');
  await owner.answer('vm-received', '1');
  await owner.answer(words, '7');
  await owner.answer('vm-deleted', '#');
  await owner.hearToEnd();
  await expect.poll(() => pbx.lamp).toBe('no');
  return left;
}

async function lookUp() {
  const phone = await pbx.dial('2025550143', '411');
  await phone.answer('dir-welcome', '566');
  await phone.answer('letters/p', '1');
  await phone.hear('vm-theperson', 'digits/2', 'digits/0', 'digits/0', 'digits/2');
  await phone.hangUp();
  return 'reached 2002';
}

async function everydayCalls(round) {
  const calls = {
    own: signIn('2002', '*97', PINS[2002]),
    inSpool: signIn('2003', '*97', PINS[2003]),
    inUsersConf: signIn('2004', '*97', PINS[2004]),
    byPhonesSecret: signIn('2005', '*97', PINS[2005]),
    sharedKey: signIn('2002', '*900', PINS[2900]),
    starInGreeting: signIn('2001', '2002', PINS[2002], ['vm-theperson', '*']).then((heard) => heard.slice(-2)),
    message: leaveAndHear(`left ${round}`),
    directory: lookUp(),
  };
  const results = await Promise.all(Object.values(calls));
  return Object.fromEntries(Object.keys(calls).map((name, index) => [name, results[index]]));
}

let before;
const users = () => pbx.value('SELECT count(*)::int FROM vmgate.users');
const everyPin = new RegExp(`\\b(${[...Object.values(PINS), STALE_PIN].join('|')})\\b`);

test('before: the office makes its everyday calls', async () => {
  before = await everydayCalls('before');
  expect(before.sharedKey).toEqual(['password', 'vm-youhave']);
});

test('a dry run shows the diff without a secret, lists what it cannot rewrite, and changes nothing', async () => {
  const { code, stdout, stderr } = await pbx.adopt(['--dry-run']);
  expect(stdout).toContain('-exten => *97,1,VoiceMailMain(${CALLERID(num)}) ; own mailbox\n');
  expect(stdout).toContain('+exten => *97,1,Gosub(vmgate-voicemailmain,mailbox,1(${CALLERID(num)})) ; own mailbox\n');
  expect(stdout).toContain('-2001 => ******,Sam Sample\n+2001 => -managed-by-vmgate,Sam Sample\n');
  expect(stdout).toContain('6 users will be added');
  expect(stdout).toMatch(/ael-demo,8500,1 .*VoicemailMain\(\)\n +Write Gosub\(vmgate-voicemailmain,s,1\(\)\)/);
  expect(stdout).toMatch(/extensions.lua:\d+: voicemailmain\n +Write do return app.gosub/);
  expect(stdout).toContain('res_config_pgsql.so is not loaded');
  expect(stderr).toContain("1234@other is the example in Asterisk's sample file");
  expect(stdout + stderr).not.toMatch(everyPin);
  expect(stdout + stderr).not.toMatch(/Secret-7|4242/);
  expect([code, await users()]).toEqual([0, 0]);
  expect(pbx.snapshot()).toEqual(original);
});

test('it asks first, and anything but yes changes nothing', async () => {
  for (const input of ['', 'n\n'])
    expect(await pbx.adopt([], { input })).toMatchObject({ code: 1, stdout: expect.stringContaining('Go ahead?') });
  expect(pbx.snapshot()).toEqual(original);
});

test('with no server, or one that has another pepper, nothing is switched and all is put back', async () => {
  const absent = await pbx.adopt();
  expect(absent.stderr).toMatch(/no vmgate server answers.*\nEverything has been put back/);
  const stranger = await pbx.launchNode({ CREDENTIAL_PEPPER: 'x'.repeat(32) });
  const other = await pbx.adopt();
  await stranger.kill();
  expect(other.stderr).toContain('has another DATABASE_URL or CREDENTIAL_PEPPER');
  expect([absent.code, other.code, await users()]).toEqual([1, 1, 0]);
  expect(pbx.snapshot()).toEqual(original);
  expect(await pbx.cli('http show status')).toContain('Server Disabled');
});

test('when the last step fails, the dialplan and the users are taken back too', async () => {
  node = await pbx.launchNode();
  const once = join(scratch(), 'failed');
  pbx.putOnPath(`case "$*" in *app_voicemail*) test -e ${once} || { touch ${once}; exit 0; };; esac`);
  const { code, stdout, stderr } = await pbx.adopt();
  pbx.putOnPath('');
  expect(stdout).toContain('Sign-in now goes through vmgate.');
  expect(stderr).toMatch(/did not take the new voicemail.conf.*\nEverything has been put back/);
  expect([code, await users(), await pbx.value('SELECT count(*)::int FROM vmgate.retired_mailboxes')]).toEqual([
    1, 0, 0,
  ]);
  expect(pbx.snapshot()).toEqual(original);
  expect(await pbx.cli('dialplan show')).not.toMatch(/Context 'vmgate-|Gosub\(vmgate/);
});

test('adopting drops no call, and leaves no PIN that Asterisk would take', async () => {
  const inMailbox = await pbx.dialWithPin('2002', '*97', PINS[2002]);
  await inMailbox.hear('vm-youhave');
  const { code, stderr } = await pbx.adopt([], { input: 'y\n' });
  expect(stderr).not.toContain('vmgate:');
  expect([code, await users()]).toEqual([0, 6]);
  await inMailbox.press('0');
  await inMailbox.hear('vm-options');
  await inMailbox.hangUp();

  const withPins = Object.entries(pbx.snapshot()).flatMap(([name, text]) =>
    name.includes('vmgate-backup')
      ? []
      : String(text)
          .split('\n')
          .filter((line) => everyPin.test(line)),
  );
  // A comment is the site's own, and a phone's secret is still needed.
  expect(withPins.sort()).toEqual([
    `2001 => -managed-by-vmgate,Sam Sample ; was ${STALE_PIN}`,
    `secret = ${PINS[2005]}`,
  ]);
  expect(statSync(`${pbx.config}.vmgate-backup`).mode & 0o077).toBe(0);
  expect(statSync(pbx.path('vmgate-ari.conf')).mode & 0o007).toBe(0);
  expect(pbx.read('boxes/shared.conf')).toBe('[Sales]\r\n2900 => -managed-by-vmgate,Sales Desk\r\n');
});

test('after: the same calls give the same results, and each is in the audit trail of the mailbox that was opened', async () => {
  expect(await everydayCalls('after')).toEqual(before);
  const signIns = await pbx.sql(
    `SELECT extension || ' from ' || source AS text FROM vmgate.audit_events WHERE event ~ '^sign_in' ORDER BY 1`,
  );
  expect(signIns.map(({ text }) => text)).toEqual([
    ...['2001 from 2001', '2002 from 2001', '2002 from 2002', '2003 from 2003', '2004 from 2004', '2005 from 2005'],
    '2900 from 2002',
  ]);
});

test('guessing at the shared mailbox locks it, and not the caller’s own; option 0, 5 refuses', async () => {
  const guesser = await pbx.dial('2002', '*900');
  for (let tries = 0; tries < 3; tries++) await guesser.answer('password', `${WRONG_PIN}#`);
  await guesser.hear('locked');
  await (await pbx.dialWithPin('2001', '*900', PINS[2900])).hear('locked');
  const owner = await pbx.dialWithPin('2002', '*97', PINS[2002]);
  await owner.answer('vm-youhave', '0');
  await owner.answer('vm-options', '5');
  await owner.hear('vm-no', 'vm-options');
  expect(owner.heard).not.toContain('vm-newpassword');
});

test('the doctor names the sample AEL and Lua lines, and passes once they are changed as it says', async () => {
  expect(await pbx.faults()).toEqual([
    expect.stringMatching(/^bypasses: ael-demo,8500,1 /),
    expect.stringMatching(/^bypasses: .*extensions.lua:\d+/),
  ]);
  pbx.edit('extensions.ael', /^\t\tVoicemailMain\(\);/m, '\t\tGosub(vmgate-voicemailmain,s,1());');
  const advice = /Write (do .* end) in its place/.exec((await pbx.faults())[1])[1];
  pbx.edit('extensions.lua', 'app.voicemailmain()', advice.replace('MAILBOX', '2002'));
  await pbx.cli('ael reload');
  expect(await pbx.cli('module reload pbx_lua.so')).toContain('reloaded successfully');
  expect(await pbx.faults()).toEqual([]);
  for (const name of ['extensions.ael', 'extensions.lua'])
    writeFileSync(pbx.path(name), original[`/etc/asterisk/${name}`], 'latin1');
});

test('running it again changes nothing, and then only what is new', async () => {
  const adopted = pbx.snapshot();
  expect((await pbx.adopt()).stdout).toContain('already adopted');
  expect(pbx.snapshot()).toEqual(adopted);

  await pbx.setPin('2002', NEW_PIN);
  await pbx.sql(`UPDATE vmgate.users SET last_name = 'Changed' WHERE extension = '2002'`);
  pbx.append('boxes/new.conf', '[default]\n2006 => 882619,New Starter\n2007 => ,No Pin\n');
  pbx.append('extensions.conf', 'exten => *98,1,VoicemailMain\n');
  const cwd = scratch();
  const { stdout } = await pbx.adopt(['--yes'], { cwd });
  expect(stdout.match(/^\+\+\+ .*/gm).sort()).toEqual([
    `+++ ${pbx.path('boxes/new.conf')}`,
    `+++ ${pbx.path('extensions.conf')}`,
  ]);
  expect(readFileSync(join(cwd, readdirSync(cwd)[0]), 'utf8')).toMatch(/2007.*\d{8}/);
  expect([await pbx.attempt('2002', NEW_PIN), (await pbx.account('2002')).lastName]).toEqual(['admitted', 'Changed']);
  expect(await signIn('2001', '*98', '882619', ['mailbox', '2006#'])).toEqual(['mailbox', 'password', 'vm-youhave']);
});

test('with vmgate, Redis and PostgreSQL all down, a caller still leaves a message, and nobody gets in', async () => {
  await node.kill();
  await Promise.all([pbx.postgres.service.stop(), pbx.redis.service.stop()]);
  const [left, refused] = await Promise.all([
    leaveMessage('2006', 'left in an outage'),
    (await pbx.dial('2002', '*97')).hearToEnd(),
  ]);
  expect(left).toContain('auth-thankyou');
  expect(readdirSync(join(pbx.spool, 'voicemail/default/2006/INBOX'))).toContain('msg0000.txt');
  expect(refused).toEqual(['unavailable', 'try-later', 'goodbye']);
});

test('undoing, with them still down, restores every byte but the edits made since', async () => {
  pbx.edit('voicemail.conf', 'Pat Jones', 'Pat Jones,,,saycid=yes');
  pbx.edit('users.conf', '[2004]', '[2008]\nvmsecret = -managed-by-vmgate\nhasiax = no\n\n[2004]');
  pbx.append('extensions.conf', 'exten => *901,1,Gosub(vmgate-voicemailmain,s,1(2900@sales)) ; by hand\n');
  const { code, stdout } = await pbx.adopt(['--undo', '--yes']);
  expect(code).toBe(0);
  expect(stdout).toContain('no PIN to go back to, so give each one: 2008@default');

  const was = (name) => original[`/etc/asterisk/${name}`];
  expect(pbx.snapshot()).toEqual({
    ...original,
    '/etc/asterisk/voicemail.conf': was('voicemail.conf').replace('Pat Jones', 'Pat Jones,,,saycid=yes'),
    '/etc/asterisk/users.conf': was('users.conf').replace(
      '[2004]',
      '[2008]\nvmsecret = -managed-by-vmgate\nhasiax = no\n\n[2004]',
    ),
    '/etc/asterisk/boxes/new.conf': '[default]\n2006 => 882619,New Starter\n2007 => ,No Pin\n',
    '/etc/asterisk/extensions.conf': `${was('extensions.conf')}exten => *98,1,VoicemailMain\nexten => *901,1,VoiceMailMain(2900@sales) ; by hand\n`,
  });
  expect(await everydayCalls('undone')).toEqual(before);
  expect(await pbx.adopt(['--undo', '--yes'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nothing to undo'),
  });
});

test('adopting once more takes the PINs that callers have been using meanwhile', async () => {
  await Promise.all([pbx.postgres.service.start(), pbx.redis.service.start()]);
  await pbx.launchNode();
  expect((await pbx.adopt()).code).toBe(0);
  expect(await signIn('2002', '*97', PINS[2002])).toEqual(before.own);
});
