/** Turns a request's bytes into text. Nothing is guessed or replaced: a mangled password could never be typed. */
import iconv from 'iconv-lite';
import { Failure } from './failure.js';

const MARKS: Readonly<Record<string, string>> = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };

/** In the order of RFC 7303: a byte-order mark, the Content-Type, then XML's own declaration. */
function charsetOf(contentType: string, bytes: Buffer): string {
  const marked = Object.entries(MARKS).find(([mark]) => bytes.toString('hex', 0, 3).startsWith(mark))?.[1];
  const named = /;\s*charset\s*=\s*"?([^\s";]+)/i.exec(contentType)?.[1];
  // .NET declares UTF-16 in a string that it then sends as UTF-8. In real UTF-16 the declaration would not match here.
  const declared = /^\s*<\?xml\s[^>]*encoding\s*=\s*["'](?!utf-16)([^"']+)/i.exec(
    bytes.toString('latin1', 0, 200),
  )?.[1];
  return marked ?? named ?? declared ?? 'utf-8';
}

export function decodeBody(contentType: string, bytes: Buffer): string {
  try {
    const decoder = new TextDecoder(charsetOf(contentType, bytes), { fatal: true });
    // Some releases of Node read Windows-1252 as Latin-1, and lose its euro sign and quotes.
    const text = decoder.encoding === 'windows-1252' ? iconv.decode(bytes, 'windows-1252') : decoder.decode(bytes);
    if (!text.includes('\uFFFD')) return text;
  } catch {
    // The charset is unknown, or the bytes are not of it.
  }
  throw new Failure(400, 'the body is not valid text; send UTF-8, or name its charset in Content-Type');
}
