const BIAS = 0x84;
const CLIP = 32635;

/** G.711 µ-law. Asterisk ignores a sample's two lowest bits, and encodes it as if both were set. */
export function encodeUlaw(sample: number): number {
  const value = sample | 3;
  const magnitude = Math.min(Math.abs(value), CLIP) + BIAS;
  const exponent = 24 - Math.clz32(magnitude);
  return ~((value < 0 ? 0x80 : 0) | (exponent << 4) | ((magnitude >> (exponent + 3)) & 0x0f)) & 0xff;
}

export function decodeUlaw(byte: number): number {
  const bits = ~byte;
  const magnitude = ((((bits & 0x0f) << 3) + BIAS) << ((bits >> 4) & 7)) - BIAS;
  return bits & 0x80 ? -magnitude : magnitude;
}

/** The samples of 16-bit little-endian audio. */
export const samplesOf = (bytes: Buffer): Int16Array =>
  new Int16Array(new Uint8Array(bytes).buffer, 0, bytes.length >> 1);

/** How loud a frame is, as RMS. */
export const levelOf = (frame: Int16Array): number => Math.hypot(...frame) / Math.sqrt(frame.length);

/** Each output sample is made from this many zero crossings of the filter on either side. */
const FILTER_WIDTH = 16;

/** Changes the sampling rate, with a windowed sinc filter. */
export function resample(samples: Int16Array, from: number, to: number): Int16Array {
  if (from === to) return samples;
  const cutOff = Math.min(1, to / from);
  const reach = Math.ceil(FILTER_WIDTH / cutOff);
  const filters = new Map<number, Float64Array>();
  const filterFor = (offset: number): Float64Array =>
    Float64Array.from({ length: 2 * reach }, (_, tap) => {
      const x = Math.PI * cutOff * (tap - reach + 1 - offset);
      return cutOff * (x === 0 ? 1 : Math.sin(x) / x) * (0.5 + 0.5 * Math.cos(x / (cutOff * reach)));
    });
  return Int16Array.from({ length: Math.floor((samples.length * to) / from) }, (_, index) => {
    const phase = (index * from) % to;
    const filter = filters.get(phase) ?? filterFor(phase / to);
    filters.set(phase, filter);
    const first = (index * from - phase) / to - reach + 1;
    let sum = 0;
    for (let tap = 0; tap < filter.length; tap++) sum += (filter[tap] ?? 0) * (samples[first + tap] ?? 0);
    return Math.max(-32768, Math.min(32767, Math.round(sum)));
  });
}

/** The first channel of a 16-bit PCM WAV file, at 8 kHz. */
export function samplesOfWav(wav: Buffer): Int16Array {
  if (wav.toString('latin1', 0, 4) !== 'RIFF' || wav.toString('latin1', 8, 12) !== 'WAVE')
    throw new Error('it is not a WAV file');
  const chunks = new Map<string, Buffer>();
  for (let at = 12; at + 8 <= wav.length; ) {
    const size = wav.readUInt32LE(at + 4);
    chunks.set(wav.toString('latin1', at, at + 4), wav.subarray(at + 8, at + 8 + size));
    at += 8 + size + (size & 1);
  }
  const [format, data] = [chunks.get('fmt '), chunks.get('data')];
  if (!format || format.length < 16 || !data) throw new Error('it is cut short');
  const [channels, rate] = [format.readUInt16LE(2), format.readUInt32LE(4)];
  if (
    ![1, 0xfffe].includes(format.readUInt16LE(0)) ||
    format.readUInt16LE(14) !== 16 ||
    channels === 0 ||
    rate < 4000 ||
    rate > 192_000
  )
    throw new Error('it is not 16-bit PCM at 4 to 192 kHz');
  const samples = samplesOf(data);
  return resample(channels === 1 ? samples : samples.filter((_, index) => index % channels === 0), rate, 8000);
}

/** A mono WAV file at `rate`, of audio at 8 kHz. */
export function wavOf(audio: Int16Array, rate = 8000): Buffer {
  const samples = resample(audio, 8000, rate);
  const header = Buffer.from('RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0........\x02\0\x10\0data....', 'latin1');
  header.writeUInt32LE(36 + samples.byteLength, 4);
  header.writeUInt32LE(rate, 24);
  header.writeUInt32LE(2 * rate, 28);
  header.writeUInt32LE(samples.byteLength, 40);
  return Buffer.concat([header, new Uint8Array(samples.buffer, samples.byteOffset, samples.byteLength)]);
}
