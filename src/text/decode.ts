import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { decodeMixed } from './mixed.js';

const MARKS = [
  ['efbbbf', 'utf8'],
  ['fffe0000', 'utf32le'],
  ['fffe', 'utf16le'],
  ['feff', 'utf16be'],
] as const;

export interface DecodedText {
  /** Without a byte-order mark, and with every line ended by `\n`. */
  readonly text: string;
  /** Some or all of the file was not Unicode, so that much was read as Windows-1252. */
  readonly guessed: boolean;
}

/** Decodes a text file as editors and spreadsheets save it. Every reader of people's files starts here. */
export function decodeText(bytes: Buffer): DecodedText {
  const encoding = encodingOf(bytes);
  const guessed = !/^utf(16|32)/.test(encoding) && !isUtf8(bytes);
  const text = (guessed ? decodeMixed(bytes.subarray(encoding === 'utf8' ? 3 : 0)) : iconv.decode(bytes, encoding))
    .replace(/\r+\n|\r/g, '\n')
    .replace(/^\uFEFF+/, '');
  // Ctrl-Z is how DOS programs mark the end of a file.
  return { text: text.endsWith('\x1a') ? text.slice(0, -1) : text, guessed };
}

/** As `decodeText`, for input of any length that arrives in pieces. Yields the lines that each piece completes. */
export async function* decodeLines(input: AsyncIterable<Buffer>): AsyncGenerator<string[]> {
  let decoder: ReturnType<typeof iconv.getDecoder> | undefined;
  let rest = '';
  for await (const bytes of input) {
    decoder ??= iconv.getDecoder(encodingOf(bytes));
    // A final carriage return is held back, as its line feed may be in the next piece.
    const lines = (rest + decoder.write(bytes)).split(/\r*\n|\r(?!\r*$)/);
    rest = lines.pop() ?? '';
    yield lines;
  }
  rest += decoder?.end() ?? '';
  if (rest !== '' && rest !== '\x1a') yield [rest.replace(/\r+$/, '')];
}

function encodingOf(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4);
  const marked = MARKS.find(([mark]) => start.startsWith(mark));
  if (marked) return marked[1];
  // UTF-16 without a mark: these files begin with ASCII, whose other byte is zero.
  if (bytes.length >= 2 && (bytes[0] === 0) !== (bytes[1] === 0)) return bytes[0] === 0 ? 'utf16be' : 'utf16le';
  return isUtf8(bytes) ? 'utf8' : 'windows-1252';
}
