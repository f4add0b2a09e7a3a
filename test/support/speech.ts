import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { samplesOfWav } from '../../src/call/audio.js';
import { findAsterisk } from '../../src/programs/find.js';
import { fetching } from './stores.js';

const { sounds } = await findAsterisk(fetching);

export const recording = (name) => samplesOfWav(readFileSync(join(sounds, `${name}.wav`)));

const DIGITS = Array.from({ length: 10 }, (_, digit) => recording(`digits/${digit}`));
const PAUSE = new Int16Array(8000);

/**
 * Asterisk's recorded digits, one after another. A space is a pause of a second, which would end a whole PIN.
 * It must be quick: while it runs, this process's other phones send nothing.
 */
export function spoken(digits) {
  const parts = [...digits].map((digit) => (digit === ' ' ? PAUSE : DIGITS[digit]));
  const samples = new Int16Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    samples.set(part, at);
    at += part.length;
  }
  return samples;
}

/** White noise, the same each time. */
export function noise(length, rms) {
  let state = 7;
  return Int16Array.from({ length }, () => {
    state = Math.imul(state, 1103515245) + 12345;
    return ((state >> 16) / 32768) * Math.sqrt(3) * rms;
  });
}
