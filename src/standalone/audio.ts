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

export const samplesOfWav = (wav: Buffer): Int16Array => samplesOf(wav.subarray(wav.indexOf('data') + 8));

/** An 8 kHz mono WAV file. */
export function wavOf(samples: Int16Array): Buffer {
  const header = Buffer.from(
    'RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x80\x3e\0\0\x02\0\x10\0data....',
    'latin1',
  );
  header.writeUInt32LE(36 + samples.byteLength, 4);
  header.writeUInt32LE(samples.byteLength, 40);
  return Buffer.concat([header, new Uint8Array(samples.buffer, samples.byteOffset, samples.byteLength)]);
}
