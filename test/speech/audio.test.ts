import { expect, test } from 'vitest';
import { withoutGaps } from '../../src/ari/taps.js';
import { samplesOfWav, wavOf } from '../../src/call/audio.js';
import { digitsIn } from '../../src/speech/service.js';

test('the zeros that stand in for late packets are taken out, and a real silence is kept whole', () => {
  const heard = [];
  const hear = withoutGaps((audio) => heard.push(...audio));
  for (const frame of '1001000000001') hear(Buffer.from([Number(frame)]));
  expect(heard.join('')).toBe('11000000001');
});

test.each([
  [' 739-154.', '739154'],
  ['Oh, one, Two three', '0123'],
  ['my pin is 739154', null],
  ['seven for two', null],
  ['7e3', null],
])('a service’s text "%s" is %s', (text, digits) => expect(digitsIn(text)).toBe(digits));

const tone = Int16Array.from({ length: 800 }, (_, index) => 10_000 * Math.sin(index / 2));

test.each([8000, 16_000, 44_100])('a WAV file at %d Hz is read at 8 kHz', (rate) => {
  const read = samplesOfWav(wavOf(tone, rate));
  const errors = tone.subarray(50, -50).map((sample, index) => Math.abs(sample - read[index + 50]));
  expect([read.length, Math.max(...errors) < 50]).toEqual([800, true]);
});

test.each([
  [Buffer.from('ID3 and then some'), 'not a WAV file'],
  [wavOf(tone).subarray(0, 30), 'cut short'],
  [wavOf(tone).fill(24, 34, 35), 'not 16-bit PCM'],
])('a file that cannot be played is refused by its cause (%#)', (file, cause) =>
  expect(() => samplesOfWav(file)).toThrow(cause),
);
