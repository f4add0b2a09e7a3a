/** Where speech begins and ends. Here a frame's level is its sound, and every run of sound is one digit. */
import { expect, test } from 'vitest';
import { FRAME } from '../../src/speech/detector.js';
import { Utterance } from '../../src/speech/utterance.js';

const [LOUD, SOFT] = [3000, 600];
const sound = (level, ms) => Array(Math.round(ms / 32)).fill(level);
const pause = (ms) => sound(0, ms);
const digits = (count, level = LOUD) =>
  Array.from({ length: count }, () => [...sound(level, 300), ...pause(100)]).flat();
const ASKED = 'the question ends';

/** Resolves to the number of digits that are heard; null for unclear speech, and undefined for none. */
async function listen(...parts) {
  let heard;
  const utterance = new Utterance({
    detect: async (frame) => (frame[0] ? 1 : 0),
    transcribe: async (audio) => '7'.repeat(audio.filter((sample, index) => sample && !audio[index - 1]).length),
    enough: 6,
    onSpeech() {},
    onEnd: (said) => {
      heard = said?.length ?? null;
    },
  });
  for (const level of [...parts.flat(), ...pause(3000)])
    if (level === ASKED) utterance.questionEnded();
    else await utterance.hear(new Uint8Array(new Int16Array(FRAME).fill(level).buffer));
  return heard;
}

test.each([
  ['an echo of the question', [pause(200), sound(SOFT, 3000), ASKED, sound(SOFT, 300)], undefined],
  ['a PIN after an echo', [pause(200), sound(SOFT, 3000), ASKED, pause(400), digits(6)], 6],
  ['a short PIN, a little after an echo', [pause(200), sound(SOFT, 3000), ASKED, pause(800), digits(4)], 4],
  ['a soft PIN after the question', [pause(3000), ASKED, pause(500), digits(6, SOFT)], 6],
  ['a short PIN over the question', [pause(500), digits(4), ASKED], 4],
  ['a soft PIN that was begun over the question', [pause(500), digits(2, SOFT), ASKED, digits(4, SOFT)], null],
  ['a PIN that was under way before anyone listened', [digits(5), ASKED], null],
  ['a long PIN in slow groups', [pause(500), ASKED, digits(3), pause(1200), digits(3), pause(1200), digits(2)], 8],
  ['a PIN, and a word well after it', [pause(500), ASKED, digits(6), pause(1200), digits(1)], 6],
])('%s', async (_name, parts, heard) => expect(await listen(...parts)).toBe(heard));

test('a recogniser that has fallen behind transcribes the same audio as one that keeps up', async () => {
  const frames = [pause(500), digits(6), pause(3000)].flat().map((level) => new Int16Array(FRAME).fill(level));
  const transcribed = async (framesAtOnce) => {
    let last;
    const transcribe = async (audio) => {
      last = audio;
      return '777777';
    };
    const detect = async (frame) => (frame[0] ? 1 : 0);
    const utterance = new Utterance({ detect, transcribe, enough: 6, onSpeech() {}, onEnd() {} });
    for (let at = 0; at < frames.length; at += framesAtOnce)
      await utterance.hear(Buffer.concat(frames.slice(at, at + framesAtOnce).map((each) => Buffer.from(each.buffer))));
    return last.length / FRAME;
  };
  // The margin before, six digits with five gaps, and the margin after.
  expect(await Promise.all([1, 7, 1000].map(transcribed))).toEqual(Array(3).fill(10 + 6 * 9 + 5 * 3 + 10));
});
