/** The file format in which names and greetings are recorded, and what can be told from such a file. */

/** Asterisk's formats that have a steady rate, in bytes a second. */
const RATES: Readonly<Record<string, number>> = {
  ...{ wav: 16_000, sln: 16_000, wav16: 32_000, sln16: 32_000, wav49: 1625, gsm: 1650, g729: 1000 },
  ...{ ulaw: 8000, alaw: 8000, pcm: 8000, g722: 8000 },
};
/** Asterisk trims a recording that ends in silence, leaving a fifth of a second of it. */
const SHORTEST_SECONDS = 0.5;

/**
 * One of the formats in `voicemail.conf`. A file in any other would outlive a greeting that is later recorded in the
 * mailbox, and be played in its place.
 */
export function chooseFormat(siteFormats: string): string {
  const formats = siteFormats.split('|').map((name) => name.trim().replace(/^WAV$/, 'wav49'));
  return formats.includes('wav') ? 'wav' : (formats.find((name) => /^[a-z0-9]+$/.test(name)) ?? 'wav');
}

export const suffixOf = (format: string): string => (format === 'wav49' ? 'WAV' : format);

export const secondsOf = (file: Buffer, format: string): number => file.length / (RATES[format] ?? 1000);

/** For plain WAV: a twentieth of a second is above the noise of a line. Other formats are judged by their length. */
export function holdsSpeech(file: Buffer, format: string): boolean {
  if (format !== 'wav') return secondsOf(file, format) >= SHORTEST_SECONDS;
  let loud = 0;
  for (let at = 44; at + 1 < file.length; at += 2) if (Math.abs(file.readInt16LE(at)) > 400) loud++;
  return loud >= 400;
}
