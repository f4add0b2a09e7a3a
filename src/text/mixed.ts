/** Text that is not all UTF-8. Asterisk reads bytes, so a file that several editors have saved may mix encodings. */
import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';

const BEYOND_ASCII = /[\u0080-\uFFFF]+/g;

function decodeRun(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : iconv.decode(bytes, 'windows-1252');
}

/** Each run of bytes beyond ASCII is UTF-8 if it can be, and otherwise Windows-1252. */
export const decodeMixed = (bytes: Buffer): string =>
  isUtf8(bytes) ? bytes.toString() : bytes.toString('latin1').replace(BEYOND_ASCII, decodeRun);

/** Encodes an edit of `original`, so that what it keeps of that has the same bytes. Both hold a byte in each character. */
export function encodeLike(edited: string, original: string): string {
  const runs: string[] = original.match(BEYOND_ASCII) ?? [];
  return edited.replace(BEYOND_ASCII, (text) => {
    const index = runs.findIndex((run) => decodeRun(run) === text);
    return index < 0 ? Buffer.from(text).toString('latin1') : runs.splice(index, 1).join('');
  });
}
