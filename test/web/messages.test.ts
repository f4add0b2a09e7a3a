/** `/visual` on an adopted PBX that records only `wav49`, and whose desk phone has a lamp for mailbox 2001. */

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { inspect } from '../../src/ari/inspection.js';
import { samplesOfWav, wavOf } from '../../src/call/audio.js';
import { checkMessages } from '../../src/doctor/messages.js';
import { freePort } from '../../src/programs/ports.js';
import { ariServers } from '../../src/wiring/connections.js';
import { launchChromium } from '../support/browser.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { PIN } from '../support/stores.js';
import { until } from '../support/until.js';
import { Client } from '../support/web.js';

const DIALPLAN = `
[office]
exten => *97,1,VoiceMailMain(\${CALLERID(num)})
exten => 2001,1,VoiceMail(2001,s)
`;

const pbx = new DebianPbx();
const box = (...path) => join(pbx.spool, 'voicemail/default/2001', ...path);
let url;
let node;
let client;
beforeAll(async () => {
  await pbx.start(
    { 'voicemail.conf': `\n[default](+)\n2001 => ${PIN},Sam Sample,,,maxmsg=4\n`, 'extensions.conf': DIALPLAN },
    () => pbx.edit('voicemail.conf', /^format=.*/m, 'format=wav49'),
  );
  const port = await freePort();
  url = `http://127.0.0.1:${port}`;
  node = await pbx.launchNode({ HTTP_PORT: port, WEB_URL: url, VOICEMAIL_SPOOL: pbx.spool });
  expect(await pbx.adopt()).toMatchObject({ code: 0 });
  await pbx.sql('UPDATE vmgate.settings SET max_telephony_sessions = 0');
  client = new Client(url);
  await client.signInVisual('2001');
});
beforeEach(() => rmSync(box(), { recursive: true, force: true }));
afterAll(() => pbx.stop());

const tone = (hertz, seconds = 1) =>
  Int16Array.from({ length: 8000 * seconds }, (_, at) => 9000 * Math.sin((2 * Math.PI * hertz * at) / 8000));

/** The loudest pitch, to the nearest 100 Hz. It survives codecs that change every sample. */
function pitchOf(wav) {
  const samples = samplesOfWav(wav);
  const middle = samples.subarray(samples.length / 2 - 400, samples.length / 2 + 400);
  const strength = (hertz) =>
    Math.hypot(
      ...[Math.sin, Math.cos].map((wave) =>
        middle.reduce((sum, sample, at) => sum + sample * wave((2 * Math.PI * hertz * at) / 8000), 0),
      ),
    );
  return Array.from({ length: 20 }, (_, step) => 100 * (step + 1)).sort((a, b) => strength(b) - strength(a))[0];
}

/** Puts a message into the spool, as Asterisk would have. */
function put(place, caller, { id = `1700000000-${caller}`, format = 'wav', audio = wavOf(tone(500)) } = {}) {
  mkdirSync(box(place, '..'), { recursive: true });
  const envelope = `;\n[message]\ncallerid=${caller}\norigtime=1700000000\n${id && `msg_id=${id}\n`}duration=1\n`;
  writeFileSync(box(`${place}.txt`), envelope);
  if (format) writeFileSync(box(`${place}.${format}`), audio);
}

/** Each message in the spool, as its place and its caller. */
const spool = () =>
  readdirSync(box(), { recursive: true })
    .filter((name) => /msg\d+\.txt$/.test(name))
    .sort()
    .map((name) => `${name.slice(0, -4)} ${/^callerid=\D*(\w+)/m.exec(readFileSync(box(name), 'utf8'))[1]}`);

/** The page's rows, in the order of their folders and numbers where their times are the same. */
const rows = async () =>
  [...(await client.get('/visual')).text.matchAll(/<tr><td.*?<\/tr>/gs)].map(([row]) => ({
    from: /<bdi>(.*?)</.exec(row)[1],
    audio: /<audio.*? src="(.*?)"/.exec(row)?.[1],
    download: /href="(.*?)"/.exec(row)?.[1],
    ...Object.fromEntries([...row.matchAll(/action="(.*?\/(\w+))"/g)].map(([, path, change]) => [change, path])),
  }));

async function post(path) {
  const { status, text } = await client.post(path);
  return `${status} ${/class="notice.*?>(.*?)</.exec(text)?.[1]}`;
}

async function beginMessage(from, hertz, seconds = 1) {
  const phone = await pbx.dial(from, '2001');
  await phone.hear('beep');
  await phone.speak(tone(hertz, seconds));
  return async () => {
    await phone.press('#');
    await phone.hearToEnd();
  };
}

test('of two messages, one is heard and the other deleted in a browser, and the lamp goes out', async () => {
  for (const end of await Promise.all([beginMessage('3001', 500, 2), beginMessage('3002', 900, 2)])) await end();
  await until(() => pbx.lamp === 'yes', 'the lamp to light');
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const press = (within, name) =>
    Promise.all([page.waitForEvent('load'), within.getByRole('button', { name }).click()]);
  const from = (caller) => page.getByRole('row').filter({ hasText: caller });
  await page.goto(`${url}/visual`);
  await page.getByLabel('Extension').fill('2001');
  await page.getByLabel('PIN').fill(PIN);
  await press(page, 'Sign in');

  const played = await from('3002')
    .locator('audio')
    .evaluate(
      (audio) =>
        new Promise((resolve, reject) => {
          audio.onended = () => resolve(audio.currentTime);
          audio.play().catch(reject);
        }),
    );
  expect(played).toBeGreaterThan(1.5);
  await press(from('3002'), 'Mark heard');
  expect([await from('3002').innerText(), pbx.lamp]).toEqual([expect.stringContaining('Heard'), 'yes']);
  await press(from('3001'), 'Delete');
  await until(() => pbx.lamp === 'no', 'the lamp to go out');
  expect(spool()).toEqual(['Old/msg0000 3002']);
  expect(pitchOf((await client.get((await rows())[0].audio)).bytes)).toBe(900);

  await press(from('3002'), 'Mark new');
  await until(() => pbx.lamp === 'yes', 'the lamp to light again');
  expect(spool()).toEqual(['INBOX/msg0000 3002']);
});

test('a stale page changes the message that it showed, or none', async () => {
  for (const number of [0, 1, 2, 3]) put(`INBOX/msg000${number}`, `300${number}`);
  const stale = await rows();
  const outcomes = await Promise.all([stale[0].delete, stale[0].delete, stale[1].heard].map(post));
  expect(outcomes.map((outcome) => outcome.slice(0, 3)).sort()).toEqual(['200', '200', '409']);
  expect(await post(stale[1].delete)).toMatch(/^409 That message had already been moved or deleted/);
  expect(await post(stale[2].delete)).toBe('200 The message has been deleted.');
  expect(spool()).toEqual(['INBOX/msg0000 3003', 'Old/msg0000 3001']);
});

test('a forwarded message plays and goes by itself, though it has the original’s msg_id', async () => {
  put('INBOX/msg0000', '3001');
  put('INBOX/msg0001', '3001', { audio: wavOf(tone(900, 2)) });
  const twins = await rows();
  const pitches = (all) => Promise.all(all.map(async ({ audio }) => pitchOf((await client.get(audio)).bytes)));
  expect(await pitches(twins)).toEqual([500, 900]);
  expect(await post(twins[1].delete)).toMatch(/^200/);
  expect(await pitches(await rows())).toEqual([500]);

  await pbx.cli('voicemail forward 2001 default INBOX 1700000000-3001 2001 default INBOX');
  const [first, second] = await rows();
  expect(first.audio).toBe(second.audio);
  expect([await post(first.delete), await post(first.delete)].map((outcome) => outcome.slice(0, 3))).toEqual([
    '200',
    '409',
  ]);
  expect((await rows()).map((row) => row.delete)).toEqual([second.delete]);
});

test('a change waits for another node’s, and leaves alone the message that has taken its number', async () => {
  put('INBOX/msg0000', '3000');
  for (const number of [1, 2]) put(`INBOX/msg000${number}`, `300${number}`, { id: 'shared' });
  const [, twin] = await rows();
  const otherNode = spawn('flock', [box(), 'sh', '-c', 'echo held; cat']);
  onTestFinished(() => void otherNode.stdin.end());
  await once(otherNode.stdout, 'data');
  const outcome = post(twin.delete);
  await until(async () => (await pbx.cli('core show channels concise')).includes('TrySystem'), 'the change to wait');
  await pbx.cli('voicemail remove 2001 default INBOX 1700000000-3000');
  otherNode.stdin.end();
  expect(await outcome).toMatch(/^503 The phone system did not make that change/);
  expect(spool()).toEqual(['INBOX/msg0000 3001', 'INBOX/msg0001 3002']);
});

test('a message with no msg_id, or an odd one, can be changed too', async () => {
  put('Urgent/msg0000', '3000', { id: '' });
  put('INBOX/msg0000', '3001', { id: '3002' });
  put('INBOX/msg0001', '3002', { id: "30 '02" });
  const [urgent, , odd] = await rows();
  for (const path of [urgent.heard, odd.delete]) expect(await post(path)).toMatch(/^200/);
  expect(spool()).toEqual(['INBOX/msg0000 3001', 'Old/msg0000 3000']);
});

test('a message that Asterisk will not move, as the folder is full, stays and says so', async () => {
  for (const number of [0, 1, 2, 3]) put(`Old/msg000${number}`, `300${number}`);
  put('INBOX/msg0000', '3009');
  const before = spool();
  expect(await post((await rows())[0].heard)).toMatch(/^503 The phone system did not make that change/);
  expect(spool()).toEqual(before);
});

test('a message that arrives meanwhile takes the next number, and nothing changes under a caller in the mailbox', async () => {
  put('INBOX/msg0000', '3000');
  put('INBOX/msg0001', '3001');
  const [first, second] = await rows();
  const end = await beginMessage('3002', 900);
  expect(await post(first.delete)).toMatch(/^200/);
  await end();
  const both = ['INBOX/msg0000 3001', 'INBOX/msg0001 3002'];
  expect(spool()).toEqual(both);

  const phone = await pbx.dialWithPin('2001', '*97', PIN);
  await phone.hear('vm-youhave');
  expect(await post(second.delete)).toMatch(/^409 Your mailbox is open on a phone/);
  // A caller stays in the mailbox without a session, once the node that let them in has gone.
  const { id } = await pbx.account('2001');
  const phoneSession = async () =>
    (await pbx.auth.sessions.list(id, 10)).find((session) => session.interface === 'phone');
  const call = await phoneSession();
  expect(await pbx.keys.zrem(`vmgate:sessions:${id}:telephony`, JSON.stringify(call))).toBe(1);
  expect(await post(second.delete)).toMatch(/^409 Your mailbox is open on a phone/);
  expect(spool()).toEqual(both);
  await phone.hangUp();
  await until(async () => /^0 active calls/m.test(await pbx.cli('core show channels count')), 'the call to end');
  await until(async () => !(await phoneSession()), 'its session to end');

  const aboutToEnter = await pbx.signIn('2001', PIN);
  expect(await post(second.delete)).toMatch(/^409 Your mailbox is open on a phone/);
  await aboutToEnter.lease.release();
  expect(await post(second.delete)).toMatch(/^200/);
});

test('every format is listed, those that Asterisk decodes play, and a download is the file itself', async () => {
  const source = join(pbx.root, 'tone.wav');
  writeFileSync(source, wavOf(tone(700)));
  for (const [number, format] of ['gsm', 'sln16', 'ogg'].entries()) {
    put(`INBOX/msg000${number}`, `300${number}`, { format: null });
    await pbx.cli(`file convert ${source} ${box(`INBOX/msg000${number}.${format}`)}`);
  }
  put('INBOX/msg0003', '3003', { format: 'g729', audio: Buffer.alloc(1000) });
  const [g729, ...decodable] = (await rows()).reverse();
  expect(decodable).toHaveLength(3);
  for (const { audio } of decodable) expect(pitchOf((await client.get(audio)).bytes)).toBe(700);
  expect([g729.audio, (await client.get(g729.download)).bytes.length]).toEqual([undefined, 1000]);
  expect((await client.get(decodable[2].download)).bytes).toEqual(readFileSync(box('INBOX/msg0000.gsm')));
  expect(readdirSync(join(pbx.spool, 'recording'))).toEqual([]);
});

/** What `doctor` prints about messages, without the time that its other checks take. */
async function findings() {
  const [server] = ariServers({ ...pbx.env, ARI_URL: [new URL(pbx.env.ARI_URL)] });
  const found = await inspect(server, async ({ probe }) => checkMessages(await probe(), 'vmgate'));
  return found.map(({ ok, detail }) => `${ok ? 'ok' : 'FAULT'} ${detail}`);
}

test('where Asterisk cannot change messages, the buttons are absent and doctor says why', async () => {
  put('INBOX/msg0000', '3000');
  const [before] = await rows();
  const expectNoButtons = async () => {
    expect(await rows()).toEqual([{ from: '3000', audio: before.audio, download: before.download }]);
    expect(await post(before.delete)).toMatch(/^503 Messages cannot be changed here/);
  };
  expect(await findings()).toEqual(['ok /visual can mark and delete them']);

  pbx.putOnPath('case "$1" in -s) exit 1;; esac');
  expect(await pbx.faults()).toContainEqual(
    expect.stringMatching(/^messages: .* cannot run its own console \| .*PATH/),
  );
  await expectNoButtons();
  pbx.putOnPath('');

  pbx.append('cli_permissions.conf', `\n[${userInfo().username}]\npermit = all\ndeny = voicemail remove\n`);
  await pbx.cli('cli reload permissions');
  expect(await findings()).toEqual([expect.stringMatching(/^FAULT .*refuses the command/)]);
  pbx.edit('cli_permissions.conf', /^deny = voicemail remove$/m, '');
  await pbx.cli('cli reload permissions');

  // The doctor's test call may still be in the mailbox.
  await until(
    async () => /^app_voicemail.so .* 0 +Running/m.test(await pbx.cli('module show like voicemail')),
    'app_voicemail to be idle',
  );
  // Its console then lacks the commands, as before Asterisk 20.5.
  for (const name of ['app_voicemail', 'res_convert'])
    expect(await pbx.cli(`module unload ${name}.so`)).toContain('Unloaded');
  expect(await findings()).toEqual([
    expect.stringMatching(/^ok .*Asterisk 20.5/),
    expect.stringMatching(/res_convert/),
  ]);
  await expectNoButtons();

  await pbx.cli('dialplan remove context vmgate-messages');
  expect(await findings()).toEqual([expect.stringMatching(/^FAULT .*an earlier release's/)]);

  for (const command of ['module load app_voicemail.so', 'module load res_convert.so', 'dialplan reload'])
    await pbx.cli(command);
  expect([await findings(), await rows()]).toEqual([['ok /visual can mark and delete them'], [before]]);
  await pbx.service.stop();
  await until(async () => (await node.failing()).includes('asterisk'), 'the server to miss Asterisk');
  await expectNoButtons();
  expect(spool()).toEqual(['INBOX/msg0000 3000']);
});
