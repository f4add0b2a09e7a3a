import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { samplesOfWav, wavOf } from '../../src/call/audio.js';
import { PROMPT_AUDIO_FOLDER } from '../../src/call/prompts.js';
import { fetchSpeechFiles } from '../../src/speech/files.js';
import { launch, scratch, vmgate } from '../support/command.js';
import { noise, recording, spoken } from '../support/speech.js';
import { Stack } from '../support/stack.js';
import { fetching, PIN, times } from '../support/stores.js';
import { until } from '../support/until.js';

/** The recogniser is sure of these recordings, as it is of `PIN`'s. */
const WRONG_PIN = '739152';
const stack = new Stack();
let node;
beforeAll(async () => {
  await Promise.all([stack.start(), fetchSpeechFiles(true, fetching)]);
  await restart({ SPEECH_ENGINE: 'embedded' });
}, 300_000);
afterAll(() => stack.stop());

const recognisers = () =>
  execFileSync('pgrep', ['-P', node.child.pid], { encoding: 'utf8' }).trim().split('\n').map(Number);
const readyCount = () => node.stdout.split('recogniser is ready').length - 1;
const doctor = async () => /^.* speech: .*/m.exec((await stack.command(['doctor'])).stdout)?.[0];
const leftovers = async () => [...(await stack.ari('channels')), ...(await stack.ari('bridges'))].map(({ id }) => id);

async function restart(settings) {
  await node?.kill();
  node = await stack.startNode({ LOG_LEVEL: 'trace', ...settings });
  await until(() => readyCount() > 0 && readyCount() >= recognisers().length, 'the recognisers', 240_000);
}

async function speaker() {
  const extension = await stack.user();
  await stack.sql('UPDATE vmgate.users SET voice_recognition = true WHERE extension = $1', extension);
  return extension;
}

async function invited(number = '*97') {
  const extension = await speaker();
  const phone = await stack.dial(extension, number);
  await phone.hear('say-pin');
  return { extension, phone, events: () => stack.events(extension) };
}

async function keysIn(phone, ...prompts) {
  await phone.hear(...prompts);
  await phone.press(`${PIN}#`);
  await phone.hear('vm-youhave');
  await phone.hangUp();
}

describe('the embedded recogniser', () => {
  test.each([
    ['straight through', PIN],
    ['with a pause between groups', `${PIN.slice(0, 3)} ${PIN.slice(3)}`],
  ])('the right PIN, said %s, signs in', async (_, digits) => {
    const { phone, events } = await invited();
    await phone.speak(spoken(digits));
    await phone.hear('vm-youhave');
    await phone.hangUp();
    expect(await events()).toEqual(['sign_in_ok:spoken']);
  });

  test('an echo of the question is no answer, and # after the PIN does not discard it', async () => {
    const { phone, events } = await invited();
    await phone.speak(samplesOfWav(readFileSync(join(PROMPT_AUDIO_FOLDER, 'say-pin.wav'))).map((each) => each / 10));
    expect(await phone.hearOneOf('how-to-change', 'not-understood')).toBe('how-to-change');
    await phone.speak(spoken(PIN));
    await phone.press('#');
    await phone.hear('vm-youhave');
    await phone.hangUp();
    expect(await events()).toEqual(['sign_in_ok:spoken']);
  });

  test('a wrong PIN is one guess, and then only keys are taken', async () => {
    const { extension, phone, events } = await invited();
    await phone.speak(spoken(WRONG_PIN));
    await phone.hear('incorrect', 'use-keypad', 'password');
    await phone.speak(spoken(PIN));
    expect(await stack.failures(extension)).toBe(1);
    await keysIn(phone, 'password');
    expect(await events()).toEqual(['sign_in_failed:spoken', 'sign_in_ok']);
  });

  test('talk that is not digits is not counted, and after twice the keypad is asked for', async () => {
    const { phone, events } = await invited();
    await phone.speak(recording('vm-nobodyavail'));
    await phone.hear('not-understood', 'say-pin');
    await phone.speak(spoken('73'));
    await keysIn(phone, 'not-understood', 'use-keypad', 'password');
    expect(await events()).toEqual(['sign_in_ok']);
  });

  test('noise is no guess, and a key wins over speech', async () => {
    const { phone, events } = await invited();
    await phone.speak(noise(24_000, 3000));
    await phone.hear('say-pin');
    await phone.speak(spoken(WRONG_PIN));
    await keysIn(phone);
    expect(await events()).toEqual(['sign_in_ok']);
  });

  test('a user who is not enabled is not listened to', async () => {
    const extension = await stack.user();
    const phone = await stack.dial(extension, '*97');
    await phone.hear('password');
    expect(await stack.ari('bridges')).toEqual([]);
    await phone.speak(spoken(PIN));
    await keysIn(phone, 'password');
    expect([phone.heard.includes('say-pin'), await stack.events(extension)]).toEqual([false, ['sign_in_ok']]);
  });

  test('a hang-up in mid-word leaves no channel, bridge or guess', async () => {
    const { phone, events } = await invited();
    await phone.speak(spoken(PIN).subarray(0, -3000));
    expect(await stack.ari('bridges')).toHaveLength(1);
    await phone.hangUp();
    await expect.poll(leftovers).toEqual([]);
    expect(await events()).toEqual([]);
  });

  test('"vmgate call" says a file', async () => {
    const file = join(scratch(), 'pin.wav');
    writeFileSync(file, wavOf(spoken(PIN), 44_100));
    const call = launch(['call', '--from', await speaker(), '--say', file], { SIP_PORT: stack.asterisk.sipPort });
    try {
      await expect.poll(() => call.stdout, { timeout: 60_000 }).toMatch(/say your PIN.*\(speaks\).*For your messages/s);
    } finally {
      call.child.stdin.end('q');
      await call.exited;
    }
  });

  test('nothing that was said is in a log, a store or the spool', async () => {
    expect(await stack.leaked(PIN, WRONG_PIN)).toEqual([]);
    expect(node.stdout + node.stderr).not.toMatch(new RegExp(`\\b(${PIN}|${WRONG_PIN})\\b|seven`));
    expect(
      readdirSync(stack.asterisk.spool, { recursive: true }).filter((name) => /\.(wav|sln|ulaw)/.test(name)),
    ).toEqual([]);
  });

  test('callers beyond its bound are asked for keys at once', async () => {
    expect(await doctor()).toMatch(/^ok/);
    const room = 4 * recognisers().length;
    const extensions = await times(room + 1, speaker);
    const phones = await Promise.all(extensions.map((extension) => stack.dial(extension, '*97')));
    const first = await Promise.all(phones.map((phone) => phone.hearOneOf('say-pin', 'password')));
    await Promise.all(phones.map((phone) => phone.hangUp()));
    expect(first.sort()).toEqual(['password', ...Array(room).fill('say-pin')]);
    expect(await doctor()).toContain('more callers wanted to speak at once');
  });

  test.each(['SIGSTOP', 'SIGKILL'])(
    'after %s in mid-speech, the caller is asked for keys, and it comes back',
    async (signal) => {
      const { phone, events } = await invited();
      const [before, pids] = [readyCount(), recognisers()];
      await phone.speak(spoken('739'));
      for (const pid of pids) process.kill(pid, signal);
      await keysIn(phone, 'use-keypad', 'password');
      if (signal === 'SIGSTOP') {
        expect(await doctor()).toMatch(/^FAULT speech: the recogniser was too slow/);
        for (const pid of pids) process.kill(pid, 'SIGCONT');
      }
      expect(await events()).toEqual(['sign_in_ok']);
      await expect.poll(readyCount, { timeout: 90_000 }).toBe(before + pids.length);
      if (signal === 'SIGKILL') expect(await doctor()).toContain('the recogniser ended (SIGKILL)');
    },
  );
});

describe('a transcription service', () => {
  const requests = [];
  let answer = (response) => response.end('{"text":""}');
  const service = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    const form = await new Response(body, { headers: { 'content-type': request.headers['content-type'] } }).formData();
    requests.push({
      path: request.url,
      key: request.headers.authorization,
      model: form.get('model'),
      bytes: form.get('file').size,
    });
    answer(response);
  });
  afterAll(() => void service.close());

  test('a node that died while listening has its bridge removed by the next', async () => {
    const { phone } = await invited();
    await once(service.listen(0, '127.0.0.1'), 'listening');
    await restart({ SPEECH_ENGINE: `http://127.0.0.1:${service.address().port}`, SPEECH_API_KEY: 'k' });
    await phone.hangUp();
    await expect.poll(leftovers).toEqual([]);
  });

  test('is sent the speech, and its text signs in', async () => {
    answer = (response) => response.end('{"text":" 739-one five four."}');
    const { phone, events } = await invited();
    await phone.speak(spoken('1'));
    await phone.hear('vm-youhave');
    await phone.hangUp();
    expect(await events()).toEqual(['sign_in_ok:spoken']);
    expect(requests.at(-1)).toMatchObject({ path: '/v1/audio/transcriptions', key: 'Bearer k', model: 'whisper-1' });
    expect(requests.at(-1).bytes).toBeGreaterThan(16_000);
  });

  test('when it fails, callers are asked for keys, and doctor says why without quoting it', async () => {
    answer = (response) => response.writeHead(500).end(PIN);
    const { phone } = await invited();
    await phone.speak(spoken('1'));
    await keysIn(phone, 'use-keypad', 'password');
    await keysIn(await stack.dial(await speaker(), '*97'), 'password');
    expect(await doctor()).toBe('FAULT speech: the service answered 500');
    expect(node.stdout).not.toContain(PIN);
  });

  test('an Asterisk without chan_websocket asks for keys, and doctor says why', async () => {
    const before = readyCount();
    answer = (response) => response.end('{"text":""}');
    await expect.poll(readyCount).toBeGreaterThan(before);
    await stack.ari('asterisk/modules/chan_websocket.so', 'DELETE');
    await keysIn(await stack.dial(await speaker(), '*97'), 'password');
    expect(await doctor()).toContain('not running chan_websocket.so');
    await expect.poll(leftovers).toEqual([]);
  });

  test('off loopback, it must be HTTPS', async () => {
    const { stderr } = await vmgate(['serve'], {
      ...stack.env,
      SPEECH_ENGINE: 'http://speech.invalid/v1/audio/transcriptions',
    });
    expect(stderr).toContain('SPEECH_ENGINE must be embedded, or a URL');
  });
});

test('voice_recognition comes from a template or a CSV file, and is exported', async () => {
  await stack.sql(`INSERT INTO vmgate.user_templates (name, voice_recognition) VALUES ('drivers', true)`);
  const file = join(scratch(), 'users.csv');
  const load = async (rows) => {
    writeFileSync(file, `Extension,TemplateAlias,VoiceRecognition\n${rows}`);
    await stack.command(['import', file]);
    return (await stack.command(['export'])).stdout.match(/^.*"90\d".*/gm).map((line) => /"(\w+)"\s*$/.exec(line)[1]);
  };
  expect(await load('901,drivers,\n902,drivers,no\n903,,yes\n904,,')).toEqual(['yes', 'no', 'yes', 'no']);
  expect(await load('901,,no\n902,,\n903,,\n904,,yes')).toEqual(['no', 'no', 'yes', 'yes']);
});
