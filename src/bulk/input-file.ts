import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { decodeText } from '../text/decode.js';
import { causeOf } from '../text/file-error.js';
import type { Remark } from './records.js';

const MAX_BYTES = 50 * 1024 * 1024;
/** Reads a text file of bounded size, and adds a warning if its encoding had to be guessed. */
export function readInput(file: string, warnings: Remark[]): string {
  const bytes = readBounded(file);
  if (!bytes) throw new Error(`${file} is over 50 MB; split it, and import each part`);
  return decodeInput(file, bytes, warnings);
}

export function decodeInput(file: string, bytes: Buffer, warnings: Remark[]): string {
  if (/^(504b0304|d0cf11e0)/.test(bytes.toString('hex', 0, 4)))
    throw new Error(`${file} is a workbook or archive; save it as CSV`);
  const { text, guessed } = decodeText(bytes);
  if (text.includes('\0'))
    throw new Error(`${file} is not a text file: it has a zero byte on line ${lineOf(text, text.indexOf('\0'))}`);
  if (guessed) {
    const loose = bytes.toString('utf8');
    const message =
      'this line is not UTF-8, so text like it was read as Windows-1252; if names come out wrong, save the file as UTF-8';
    warnings.push({ file, line: lineOf(loose, loose.indexOf('\uFFFD')), message });
  }
  return text;
}

const lineOf = (text: string, index: number): number => text.slice(0, index).split('\n').length;

/** Null if it is too large. A pipe has no size, so what is read is counted too. */
function readBounded(file: string): Buffer | null {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, 'r');
    const stats = fstatSync(descriptor);
    if (stats.size > MAX_BYTES) return null;
    const bytes = Buffer.allocUnsafe((stats.isFile() ? stats.size : MAX_BYTES) + 1);
    let length = 0;
    for (let read = 1; read > 0 && length < bytes.length; length += read) {
      read = readSync(descriptor, bytes, length, bytes.length - length, null);
    }
    return length > MAX_BYTES ? null : bytes.subarray(0, length);
  } catch (error) {
    throw new Error(`cannot read ${file}: ${causeOf(error as Error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
