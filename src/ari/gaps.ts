import { levelOf, samplesOf } from '../call/audio.js';

/**
 * The most frames of zeros, of 20 ms each, that are taken for late packets and not for silence. A word fades before a
 * pause, so zeros that cut into a sound are a delay, for as long as Asterisk keeps the packets that follow: 500 ms.
 */
const LONGEST_GAP = { inSound: 25, inQuiet: 5 };
/** A frame that is no louder than this is quiet. */
const QUIET = 30;

/** Whenever a packet is late, a snoop channel puts in a frame of zeros, even in the middle of a word. This takes them out. */
export function withoutGaps(onAudio: (audio: Buffer) => void): (audio: Buffer) => void {
  let zeros = 0;
  let longest = LONGEST_GAP.inQuiet;
  return (audio) => {
    zeros = audio.some(Boolean) ? 0 : zeros + 1;
    if (zeros === 0) longest = levelOf(samplesOf(audio)) > QUIET ? LONGEST_GAP.inSound : LONGEST_GAP.inQuiet;
    if (zeros === longest + 1) onAudio(Buffer.alloc(zeros * audio.length));
    else if (zeros === 0 || zeros > longest) onAudio(audio);
  };
}
