/** The formats in which app_voicemail records, by their files' suffixes. Each list has its best first. */

/** Plain PCM, which every browser plays. */
const FOR_BROWSERS: readonly string[] = ['wav', 'wav16'];
/** Those that Asterisk decodes with the codecs in its own source. `WAV` is `wav49`. G.729, for one, needs another. */
const DECODABLE: readonly string[] = [
  ...['sln', 'raw', 'sln12', 'sln16', 'sln24', 'sln32', 'sln44', 'sln48', 'sln96', 'sln192', 'g722'],
  ...['ulaw', 'ul', 'mu', 'pcm', 'au', 'alaw', 'al', 'ogg', 'vox', 'WAV', 'gsm'],
];
const NOT_SOUND: readonly string[] = ['txt', 'h263', 'h264', 'vp8'];

export const playsInBrowsers = (format: string): boolean => FOR_BROWSERS.includes(format);

export const isDecodable = (format: string): boolean => DECODABLE.includes(format);

export const bestFormat = (suffixes: readonly string[]): string | undefined =>
  [...FOR_BROWSERS, ...DECODABLE, ...suffixes].find((each) => suffixes.includes(each) && !NOT_SOUND.includes(each));
