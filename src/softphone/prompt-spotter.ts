/**
 * Tells which recordings a call is playing, from its audio alone. G.711 is exact, so a recording arrives as the same
 * samples every time: short windows of each are indexed, and the stream is searched for them with a rolling hash.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeUlaw, encodeUlaw, samplesOfWav } from '../call/audio.js';

const WINDOW = 32;
const SPACING = 320;
/** A quieter window holds too few different values to be told from others. */
const LOUD = 600;
const FACTOR = 0x01000193;
const OLDEST_FACTOR = Array.from({ length: WINDOW }).reduce<number>((power) => Math.imul(power, FACTOR), 1);
/** What G.711 makes of each sample, from the lowest up. */
const AS_HEARD = Int16Array.from({ length: 65_536 }, (_, index) => decodeUlaw(encodeUlaw(index - 32_768)));

interface Landmark {
  readonly name: string;
  readonly offset: number;
  readonly samples: Int16Array;
}

export class PromptSpotter {
  /** Null where two recordings share a window, which then identifies neither. */
  private readonly landmarks = new Map<number, Landmark | null>();

  /** Learns 8 kHz audio under a name. */
  learn(name: string, audio: Int16Array): void {
    for (let offset = 0; offset + WINDOW <= audio.length; offset += SPACING) {
      const samples = new Int16Array(WINDOW);
      let hash = 0;
      let isLoud = false;
      for (let index = 0; index < WINDOW; index++) {
        const sample = AS_HEARD[(audio[offset + index] ?? 0) + 32_768] ?? 0;
        samples[index] = sample;
        hash = (Math.imul(hash, FACTOR) + sample) | 0;
        isLoud ||= Math.abs(sample) > LOUD;
      }
      if (!isLoud) continue;
      // Tones repeat within themselves, and their first window is enough.
      const known = this.landmarks.get(hash);
      if (known?.name !== name) this.landmarks.set(hash, known === undefined ? { name, offset, samples } : null);
    }
  }

  /** Learns every WAV file in a folder and below, named by `prefix` and its path. */
  learnFolder(folder: string, prefix = ''): void {
    for (const file of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
      if (file.endsWith('.wav')) this.learn(prefix + file.slice(0, -4), samplesOfWav(readFileSync(join(folder, file))));
    }
  }

  /** Returns a function to feed one call's audio to. `heard` is told each time that a recording begins. */
  listen(heard: (name: string) => void): (audio: Int16Array) => void {
    const recent = new Int16Array(WINDOW);
    let hash = 0;
    let count = 0;
    let last: Landmark | undefined;
    return (audio) => {
      for (const sample of audio) {
        hash = (Math.imul(hash, FACTOR) + sample - Math.imul(recent[count % WINDOW] ?? 0, OLDEST_FACTOR)) | 0;
        recent[count++ % WINDOW] = sample;
        const found = this.landmarks.get(hash);
        if (!found?.samples.every((expected, index) => recent[(count + index) % WINDOW] === expected)) continue;
        if (found.name !== last?.name || found.offset <= last.offset) heard(found.name);
        last = found;
      }
    };
  }
}
