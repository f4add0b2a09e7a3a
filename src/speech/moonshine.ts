/** The embedded recogniser: Moonshine Tiny, allowed to say nothing but English digits. */
import { join } from 'node:path';
import { resample } from '../call/audio.js';
import type { Onnx, Tensor } from './onnx.js';
import type { Transcribe } from './utterance.js';

const RATE = 16_000;
const PADDING = RATE / 2;
const LOUDNESS = 0.05;
const MAX_TOKENS = 80;

const [START, END, COMMA, FULL_STOP] = [1, 2, 29892, 29889];
/** The tokens of each digit's word, in lower case and with a capital. Zero is also "oh". */
const DIGITS = [
  [5225, 28933, 9360, 6439],
  [697, 3118],
  [1023, 7803],
  [2211, 12753],
  [3023, 12458],
  [5320, 22853],
  [4832, 18372],
  [9881, 26647],
  [9475, 382],
  [14183, 405],
];
/** "Eight" and "Nine" take a second token. */
const SECOND_HALVES = new Map([
  [382, 523],
  [405, 457],
]);

/**
 * The share of all the probability that the allowed tokens must have. It is low for a digit, which the model would rather
 * write as a numeral. For a comma or the end it is higher, as there a low share means that a word is being skipped.
 */
const LEAST_ALLOWED = { digit: 0.02, other: 0.1 };
/** The share of the digits' probability that the chosen digit must have. */
const LEAST_CHOSEN = 0.7;

function prepare(audio: Int16Array): Float32Array {
  const wide = resample(audio, 8000, RATE);
  const gain = LOUDNESS / (Math.sqrt(wide.reduce((sum, sample) => sum + sample ** 2, 0) / wide.length) || 1);
  const padded = new Float32Array(wide.length + 2 * PADDING);
  padded.set(
    Float32Array.from(wide, (sample) => sample * gain),
    PADDING,
  );
  return padded;
}

/** The likeliest token that is allowed. Null if the model would rather say something else, or is unsure of the digit. */
function likeliest(logits: Float32Array, isFirst: boolean): { token: number; digit: string } | null {
  const weight = (token: number): number => Math.exp(logits[token] ?? Number.NEGATIVE_INFINITY);
  const total = (tokens: readonly number[]): number => tokens.reduce((sum, token) => sum + weight(token), 0);
  const allowed = [...DIGITS.flat(), COMMA, FULL_STOP, ...(isFirst ? [] : [END])];
  const token = allowed.reduce((best, each) => (weight(each) > weight(best) ? each : best));
  // At the first step the model often favours saying nothing at all, however clear the speech. That tells against no word.
  const all = logits.reduce((sum, logit, each) => (isFirst && each === END ? sum : sum + Math.exp(logit)), 0);
  const digit = DIGITS.findIndex((tokens) => tokens.includes(token));
  if (!(total(allowed) >= LEAST_ALLOWED[digit < 0 ? 'other' : 'digit'] * all)) return null;
  if (digit < 0) return { token, digit: '' };
  return total(DIGITS[digit] ?? []) >= LEAST_CHOSEN * total(DIGITS.flat()) ? { token, digit: String(digit) } : null;
}

export async function loadMoonshine(onnx: Onnx, folder: string): Promise<Transcribe> {
  const encoder = await onnx.load(join(folder, 'encoder_model.onnx'));
  const decoder = await onnx.load(join(folder, 'decoder_model_merged.onnx'));
  const cached = decoder.inputNames.filter((name) => name.startsWith('past_key_values'));
  const nothing = onnx.floats(new Float32Array(), [0, 8, 1, 36]);

  return async (audio) => {
    const input = prepare(audio);
    const encoded = await encoder.run<'last_hidden_state'>({ input_values: onnx.floats(input, [1, input.length]) });
    const past: Record<string, Tensor> = Object.fromEntries(cached.map((name) => [name, nothing]));
    let digits = '';
    for (let step = 0, token = START; step < MAX_TOKENS; step++) {
      const outputs = await decoder.run({
        ...past,
        input_ids: onnx.integer(token, [1, 1]),
        encoder_hidden_states: encoded.last_hidden_state,
        use_cache_branch: onnx.flag(step > 0),
      });
      // What it has worked out of the audio comes only with the first step.
      for (const name of cached.filter((each) => step === 0 || each.includes('decoder')))
        past[name] = outputs[name.replace('past_key_values', 'present')] ?? nothing;

      const half = SECOND_HALVES.get(token);
      const next = half ? { token: half, digit: '' } : likeliest((outputs.logits ?? nothing).data, step === 0);
      if (!next) return null;
      if (next.token === END) return digits;
      token = next.token;
      digits += next.digit;
    }
    return null;
  };
}
