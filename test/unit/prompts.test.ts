import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PROMPT_AUDIO_FOLDER, PROMPTS } from '../../src/call/prompts.js';
import { samplesOfWav } from '../../src/standalone/audio.js';
import { findAsterisk } from '../../src/standalone/programs.js';

const own = Object.keys(PROMPTS).filter((name) => !PROMPTS[name].stock);

test('every prompt has audio, and all audio has a prompt', async () => {
  const { sounds } = await findAsterisk({ progress: console.error });
  expect(Object.values(PROMPTS).filter(({ stock }) => stock && !existsSync(join(sounds, `${stock}.wav`)))).toEqual([]);
  expect(readdirSync(PROMPT_AUDIO_FOLDER).sort()).toEqual(own.map((name) => `${name}.wav`).sort());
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
