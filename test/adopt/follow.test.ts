/** A year in an adopted office, whose administrator uses nothing but Asterisk's own files. */
import { chmodSync, existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratch } from '../support/command.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { NEW_PIN, PIN, Stores } from '../support/stores.js';
import { until } from '../support/until.js';

const [TYPED, NEWCOMERS] = ['517382', '960273'];
const MAILBOXES = `[general]
[default]
2001 => ${PIN},Sam Sample,sam@example.com ; the first
2002 => ${PIN},Pat Jones
2003 => ${PIN},Lee Leaver,lee@example.com
2004 => ${PIN},Kim Example
2005 => ${PIN},Max Example
2011 => ${PIN},Ann Swapper
2012 => ${NEW_PIN},Bob Swapper
`;

const pbx = new DebianPbx();
let [follower, node, original] = [];
beforeAll(async () => {
  const dialplan = '\n[office]\nexten => *96,1,AGI(door.sh)\nexten => *97,1,VoiceMailMain(${CALLERID(num)})\n';
  await pbx.start({ 'extensions.conf': dialplan }, () => {
    for (const sample of ['extensions.ael', 'extensions.lua']) rmSync(pbx.path(sample));
    writeFileSync(pbx.path('voicemail.conf'), MAILBOXES);
  });
  original = pbx.snapshot();
  follower = pbx.launchFollower();
  [node] = await Promise.all([pbx.launchNode(), follower.logged('is not adopted')]);
});
afterAll(() => pbx.stop());

const typePin = (box, pin) =>
  pbx.edit('voicemail.conf', new RegExp(`^(${box} => )[^,]*`, 'm'), (_, start) => start + pin);
const pinsHaveGone = () => until(() => !/=> \d/.test(pbx.read('voicemail.conf')), 'the PINs to leave the file');
const isFollowed = () =>
  until(async () => (await pbx.value('SELECT faults FROM vmgate._pbxs')).length === 0, 'no faults');

async function inMailbox(box, pin, number = '*97') {
  const phone = await pbx.dialWithPin(box, number, pin);
  await phone.hear('vm-youhave');
  return phone;
}
async function verdict(box, pin, number = '*97') {
  const phone = await pbx.dialWithPin(box, number, pin);
  const words = await phone.hearOneOf('vm-youhave', 'incorrect', 'inactive', 'must-change', 'locked');
  await phone.hangUp();
  return words;
}

test('before adoption it changes nothing, and adopt then finds it running', async () => {
  expect(pbx.snapshot()).toEqual(original);
  const { code, stdout } = await pbx.adopt();
  expect([code, stdout]).toEqual([0, expect.stringContaining('The follower is running')]);
  await follower.logged('in step with the PBX');
  expect(await pbx.faults()).toEqual([]);
  const globals = await pbx.cli('dialplan show globals');
  expect([globals.includes('VMGATE_APPS='), globals.includes('doctor')]).toEqual([true, false]);
});

test('new mailboxes, resets, a leaver and a newcomer, all in one edit', async () => {
  await pbx.setFlags('2002', `locked_until = 'infinity'`);
  const sessions = await Promise.all(['2001', '2003', '2004'].map((box) => inMailbox(box, PIN)));
  const edited = pbx
    .read('voicemail.conf')
    .replace(/^(200[12] => )[^,]*/gm, `$1${TYPED}`)
    .replace(/^2003 .*/m, `2003 => ${NEWCOMERS},Nia Newcomer`)
    .replace(/^2004 .*\n/m, '')
    .concat(`2006 => ${TYPED},New Starter\n2007 => 2007,Must Choose\n`);
  writeFileSync(pbx.path('voicemail.conf'), edited);
  await Promise.all(sessions.map((phone) => until(() => phone.ended, 'an old session to end')));
  await pinsHaveGone();

  const calls = [
    [['2001', TYPED], 'vm-youhave'],
    [['2002', TYPED], 'vm-youhave'],
    [['2003', PIN], 'incorrect'],
    [['2003', NEWCOMERS], 'vm-youhave'],
    [['2004', PIN], 'inactive'],
    [['2006', TYPED], 'vm-youhave'],
    [['2007', '2007'], 'must-change'],
  ];
  expect(await Promise.all(calls.map(([call]) => verdict(...call)))).toEqual(calls.map(([, words]) => words));
  expect((await pbx.command(['user', 'show', '2004'])).stdout).toContain('Deleted in the PBX');
  expect(pbx.read('voicemail.conf')).toContain('2001 => -managed-by-vmgate,Sam Sample,sam@example.com ; the first\n');
  expect(await pbx.faults()).toEqual([]);
});

test('new lines go through vmgate; option s asks for the PIN until the site chooses to keep it', async () => {
  const add = async (number, call) => {
    pbx.append('extensions.conf', `[office]\nexten => ${number},1,${call}\n`);
    await until(
      async () => (await pbx.cli(`dialplan show ${number}@office`)).includes('vmgate-'),
      `${number} to be rewritten`,
    );
  };
  await add('*98', 'VoiceMailMain(2001,s)');
  expect(await verdict('2005', TYPED, '*98')).toBe('vm-youhave');
  await follower.logged('lose its option s');
  expect((await pbx.adopt(['--yes', '--option-s', 'keep'])).stdout).toContain('already adopted');
  await add('*99', 'VoiceMailMain(2001,s)');
  expect(await (await pbx.dial('2005', '*99')).hearOneOf('vm-youhave', 'password')).toBe('vm-youhave');
  const audited = `SELECT count(*)::int FROM vmgate.audit_events WHERE (interface, event, reason) = ('pbx', 'pbx_file_changed', $1)`;
  expect(await pbx.value(audited, pbx.path('extensions.conf'))).toBe(2);
});

test('a way round vmgate in a script is reported when it is written, and until it is taken out', async () => {
  const script = join(pbx.root, 'agi/door.sh');
  const faults = () => pbx.value('SELECT faults FROM vmgate._pbxs');
  writeFileSync(script, 'echo EXEC VoiceMailMain 2001,s\n');
  await expect.poll(faults).toMatchObject([{ where: `${script}:1` }]);
  writeFileSync(script, 'echo NOOP\n');
  await expect.poll(faults).toEqual([]);
});

test('the ARI password is closed again', async () => {
  chmodSync(pbx.path('vmgate-ari.conf'), 0o664);
  await expect.poll(() => statSync(pbx.path('vmgate-ari.conf')).mode & 0o777).toBe(0o640);
});

test.each(['vmgate-ari.conf', 'vmgate-dialplan.conf'])('%s is deleted, and comes back, included once', async (name) => {
  const before = pbx.snapshot();
  rmSync(pbx.path(name));
  await until(() => existsSync(pbx.path(name)), 'the follower to write it again');
  expect((await pbx.adopt()).stdout).toContain('nothing to change');
  expect(pbx.snapshot()).toEqual(before);
});

test('an empty file shuts nobody out, and the doctor says what is wrong', async () => {
  const whole = pbx.read('voicemail.conf');
  writeFileSync(pbx.path('voicemail.conf'), '');
  await follower.logged('it is empty');
  expect(await pbx.attempt('2001', TYPED)).toBe('admitted');
  expect(await pbx.faults()).toContainEqual(expect.stringMatching(/voicemail.conf: it is empty/));
  writeFileSync(pbx.path('voicemail.conf'), whole);
  await isFollowed();
});

test('the files from before adoption come back: no old PIN does, and sign-in goes through vmgate again', async () => {
  await pbx.setPin('2005', NEW_PIN);
  const now = pbx.read('voicemail.conf');
  await follower.kill('SIGTERM');
  expect(await pbx.faults()).toEqual([expect.stringMatching(/^follower: .* has stopped/)]);
  for (const name of ['voicemail.conf', 'extensions.conf'])
    writeFileSync(pbx.path(name), original[`/etc/asterisk/${name}`], 'latin1');
  for (const command of ['voicemail reload', 'dialplan reload']) await pbx.cli(command);
  follower = pbx.launchFollower();
  await follower.logged('in step with the PBX');
  const calls = [verdict('2005', PIN), verdict('2005', NEW_PIN), verdict('2003', PIN), verdict('2001', TYPED)];
  expect(await Promise.all(calls)).toEqual(['incorrect', 'vm-youhave', 'incorrect', 'vm-youhave']);
  expect(pbx.read('voicemail.conf')).not.toContain(PIN);
  writeFileSync(pbx.path('voicemail.conf'), now);
  await pbx.cli('voicemail reload');
  await until(
    async () => (await pbx.account('2006')).active && !(await pbx.account('2004')).active,
    'them to come back',
  );
});

test.each([
  ['PostgreSQL', () => pbx.postgres.service, '482910', 'postgres is unavailable'],
  ['Asterisk', () => pbx.service, '904175', 'Is it running'],
])('it catches up after an outage of %s, with the PIN in the file until then', async (_name, service, pin, words) => {
  await service().stop();
  typePin('2002', pin);
  await follower.logged(words);
  expect(pbx.read('voicemail.conf')).toContain(pin);
  await service().start();
  await pinsHaveGone();
  expect(await pbx.attempt('2002', pin)).toBe('admitted');
});

test('killed as it sends one console command or another, it loses nothing, and two at once reset nobody twice', async () => {
  await follower.kill();
  const counter = join(scratch(), 'count');
  const boxes = [];
  for (const [index, last] of fc
    .sample(fc.shuffledSubarray([1, 4, 5, 6, 7, 8], { minLength: 4, maxLength: 4 }), { seed: 20 })[0]
    .entries()) {
    boxes.push(`21${index}0`);
    pbx.append('voicemail.conf', `${boxes.at(-1)} => ${TYPED},Starter ${index}\n`);
    writeFileSync(counter, '');
    pbx.putOnPath(`echo >> ${counter}; test $(wc -l < ${counter}) -lt ${last} || { kill -9 $PPID; exit; }`);
    expect(await pbx.launchFollower().exited).toBeNull();
  }
  pbx.putOnPath('');
  const [first, second] = [pbx.launchFollower(), pbx.launchFollower()];
  await Promise.all([first.logged('in step'), second.logged('in step')]);
  typePin('2001', NEW_PIN);
  await pinsHaveGone();
  await second.kill('SIGTERM');
  follower = first;

  const resets = `SELECT count(*)::int FROM vmgate.audit_events WHERE event = 'pin_changed' AND extension = $1`;
  for (const box of boxes) {
    expect([await pbx.attempt(box, TYPED), await pbx.value(resets, box)]).toEqual(['admitted', 1]);
    expect(await pbx.cli('voicemail show users')).toContain(box);
  }
  expect(await pbx.value(resets, '2001')).toBe(3);
  expect(await pbx.leaked(TYPED, NEW_PIN, NEWCOMERS)).toEqual([]);
  expect(first.stdout + first.stderr).not.toMatch(new RegExp(`\\b(${TYPED}|${NEW_PIN})\\b`));
});

test('two who swap numbers keep their own PINs', async () => {
  pbx.edit('voicemail.conf', /^2011(.*\n)2012/m, (_, rest) => `2012${rest}2011`);
  await follower.logged('2 users will be renumbered');
  const verdicts = await Promise.all([verdict('2012', PIN), verdict('2011', PIN), verdict('2011', NEW_PIN)]);
  expect(verdicts).toEqual(['vm-youhave', 'incorrect', 'vm-youhave']);
});

test('a node is replaced and ARI gets a new password, and the follower, with the old settings, puts neither back', async () => {
  const listed = () => /GLOBAL\(VMGATE_APPS\)=(.*)\)/.exec(pbx.read('vmgate-dialplan.conf'))[1];
  const login = { ARI_PASSWORD: 'a-year-later' };
  Object.assign(pbx.env, login);
  const [stranger] = await Promise.all([new Stores().start(), node.kill('SIGTERM')]);
  pbx.cleanups.push(() => stranger.stop());
  await pbx.launchNode({ ARI_APP: 'b' });
  const { code, stdout } = await pbx.adopt(['--yes', '--app', 'b', '--app', 'b']);
  expect([code, stdout]).toEqual([0, expect.stringContaining('are offered to vmgate. They will be offered to b.')]);
  expect(stdout).not.toContain('Imported the PINs');

  rmSync(pbx.path('vmgate-dialplan.conf'));
  await until(() => existsSync(pbx.path('vmgate-dialplan.conf')), 'the follower to write the file again');
  expect([listed(), pbx.read('vmgate-ari.conf')]).toEqual(['b', expect.stringContaining(login.ARI_PASSWORD)]);
  expect(await verdict('2012', PIN)).toBe('vm-youhave');
  expect(await pbx.faults()).toEqual([expect.stringMatching(/^dialplan: .* to vmgate .* but to b \| Set ARI_APP/)]);

  // The tests' databases are copies of one, and a database is known by when it was made.
  await stranger.pool.query(`UPDATE vmgate._migrations SET run_on = run_on - interval '1 day'`);
  await pbx.startNode({ ARI_APP: 'c', DATABASE_URL: stranger.env.DATABASE_URL });
  const refused = await pbx.adopt(['--yes', '--app', 'b', '--app', 'c']);
  expect([refused.stderr, listed()]).toEqual([expect.stringContaining('answers as c has another DATABASE_URL'), 'b']);
  expect((await pbx.adopt(['--yes', '--app', 'b', '--app', 'd'])).stdout).toContain('The node d is not taking calls');
});

test('undoing gives no leaver’s PIN to the newcomer, and afterwards the follower changes nothing', async () => {
  const { code, stdout } = await pbx.adopt(['--undo', '--yes']);
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/no PIN to go back to.*2003@default.*2012@default, 2011@default/),
  ]);
  expect(pbx.read('voicemail.conf')).toMatch(new RegExp(`2002 => ${PIN},Pat Jones\n2003 => -managed-by-vmgate,Nia`));
  typePin('2003', TYPED);
  const undone = pbx.snapshot();
  await follower.logged('is not adopted');
  expect(await follower.kill('SIGTERM')).toBe(0);
  expect(pbx.snapshot()).toEqual(undone);
  expect(await pbx.attempt('2003', NEWCOMERS)).toBe('admitted');
});
