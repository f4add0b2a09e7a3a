import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { samplesOfWav } from '../../src/call/audio.js';
import { PROMPT_AUDIO_FOLDER, PROMPTS } from '../../src/call/prompts.js';
import { playlistOf } from '../../src/call/voice.js';
import { findAsterisk } from '../../src/programs/find.js';

const own = Object.entries(PROMPTS).flatMap(([name, { stock, translations = {} }]) => [
  ...(stock ? [] : [name]),
  ...Object.keys(translations).map((key) => key.replace(/^(..)(.*)/, `$1/${name}$2`)),
]);

test('every prompt and translation has audio, and all audio has one', async () => {
  const { sounds } = await findAsterisk({ progress: console.error });
  const stocks = Object.values(PROMPTS).flatMap(({ stock, same = [], standIn }) =>
    [stock ?? [], same, standIn ?? []].flat(),
  );
  expect(stocks.filter((name) => !existsSync(join(sounds, `${name}.wav`)))).toEqual([]);
  const files = readdirSync(PROMPT_AUDIO_FOLDER, { recursive: true }).filter((name) => name.includes('.'));
  expect(files.sort()).toEqual(own.map((name) => `${name}.wav`).sort());
});

const say = (language, sounds, installed = null) => {
  const speech = playlistOf(sounds, { language, prefersStock: true, replaced: {}, installed });
  return [speech.language, ...speech.media.map((each) => each.replace('sound:', ''))].join(' ');
};

test.each([
  ['ru', 1, 'vmgate/ru/expires-in number:1 vmgate/ru/day'],
  ['ru', 3, 'vmgate/ru/expires-in number:3 vmgate/ru/days-few'],
  ['ru', 12, 'vmgate/ru/expires-in number:12 vmgate/ru/days'],
  ['ru', 21, 'vmgate/ru/expires-in number:21 vmgate/ru/day'],
  ['es_MX', 1, 'vmgate/es/expires-in-one'],
  ['de', 2, 'vmgate/de/expires-in number:2 vmgate/de/days'],
])('in %s, %d days is %s', (language, days, media) => {
  expect(say(language, ['expires-in', days, days === 1 ? 'day' : 'days'])).toBe(`${language} ${media}`);
});

test('another language gets the site’s own recording, else a stand-in, else English', () => {
  const installed = new Set(['vm-invalid-password', 'vmgate/locked']);
  expect(say('nl', ['locked'], installed)).toBe('nl vmgate/locked');
  expect(say('nl', ['rule-too_short', 6], installed)).toBe('nl vm-invalid-password');
  expect(say('nl', ['rule-too_short', 6], new Set())).toBe('en vmgate/rule-too_short number:6');
  expect(say('nl', ['expires-in', 2, 'days'], installed)).toBe('en vmgate/expires-in number:2 vmgate/days');
  expect(say('es', ['locked'], installed)).toBe('es vmgate/locked');
});

test.each(own)('%s is 8 kHz mono, starts at once, and is as loud as the stock voice', (name) => {
  const wav = readFileSync(join(PROMPT_AUDIO_FOLDER, `${name}.wav`));
  expect([wav.readUInt16LE(22), wav.readUInt32LE(24), wav.readUInt16LE(34)]).toEqual([1, 8000, 16]);
  const samples = samplesOfWav(wav);
  expect(samples.findIndex((sample) => Math.abs(sample) > 200) / 8).toBeLessThan(60);
  const decibels = 10 * Math.log10(samples.reduce((sum, sample) => sum + (sample / 32768) ** 2, 0) / samples.length);
  expect(decibels).toBeGreaterThan(-23);
  expect(decibels).toBeLessThan(-17);
});
