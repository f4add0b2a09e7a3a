import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { scratch, vmgate } from '../support/command.js';
import { spoken } from '../support/speech.js';
import { keysIn, SpeechSite } from '../support/speech-site.js';
import { PIN } from '../support/stores.js';

const stack = new SpeechSite();
const { restart, readyCount, doctor, leftovers, speaker, invited } = stack;
beforeAll(async () => void (await stack.start()));
afterAll(() => stack.stop());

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
  const settings = () => ({ SPEECH_ENGINE: `http://127.0.0.1:${service.address().port}`, SPEECH_API_KEY: 'k' });
  beforeAll(async () => {
    await once(service.listen(0, '127.0.0.1'), 'listening');
    await restart(settings());
  });
  afterAll(() => void service.close());

  test('a node that died while listening has its bridge removed by the next', async () => {
    const { phone } = await invited();
    await restart(settings());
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
    expect(stack.listener.stdout).not.toContain(PIN);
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
