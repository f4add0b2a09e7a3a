import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { samplesOfWav } from '../../src/call/audio.js';
import { findAsterisk } from '../../src/programs/find.js';
import { fetching } from './stores.js';

const { sounds } = await findAsterisk(fetching);

export const recording = (name) => samplesOfWav(readFileSync(join(sounds, `${name}.wav`)));

/** Asterisk's recorded digits, one after another. A space is a pause of a second, which would end a whole PIN. */
export const spoken = (digits) =>
  Int16Array.from(
    [...digits].flatMap((digit) => [...(digit === ' ' ? new Int16Array(8000) : recording(`digits/${digit}`))]),
  );

/** White noise, the same each time. */
export function noise(length, rms) {
  let state = 7;
  return Int16Array.from({ length }, () => {
    state = Math.imul(state, 1103515245) + 12345;
    return ((state >> 16) / 32768) * Math.sqrt(3) * rms;
  });
}
