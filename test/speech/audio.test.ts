import { expect, test } from 'vitest';
import { withoutGaps } from '../../src/ari/gaps.js';
import { samplesOf, samplesOfWav, wavOf } from '../../src/call/audio.js';
import { digitsIn } from '../../src/speech/service.js';

/** Each character is a frame: a sound, a quiet one, or zeros. */
const LEVELS = { X: 3000, x: 10, _: 0 };
const zeros = (count) => '_'.repeat(count);

test.each([
  ['a late packet is taken out', 'x__x', 'xx'],
  ['a stall of half a second in a word is taken out', `X${zeros(25)}X`, 'XX'],
  ['a pause after a word has faded is kept whole', `Xx${zeros(6)}X`, `Xx${zeros(6)}X`],
  ['a line that falls dead in a word is kept whole', `X${zeros(26)}X`, `X${zeros(26)}X`],
  ['silence before the first word is kept whole', `${zeros(6)}X`, `${zeros(6)}X`],
])('of the zeros in a tap, %s', (_name, sent, expected) => {
  const heard = [];
  const hear = withoutGaps((audio) => heard.push(...samplesOf(audio)));
  for (const frame of sent) hear(Buffer.from(Int16Array.of(LEVELS[frame]).buffer));
  expect(heard).toEqual([...expected].map((frame) => LEVELS[frame]));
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
