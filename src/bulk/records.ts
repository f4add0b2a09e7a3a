/** What a file says about users, whatever its format. */
import type { Place, Remark } from '../pbx/files/remarks.js';

export type { Place, Remark };

/** A field that is undefined is left as it is; one that is null is cleared. */
export interface ImportedUser extends Place {
  readonly extension?: string;
  readonly alias?: string;
  readonly firstName?: string;
  readonly lastName?: string;
  readonly email?: string | null;
  readonly pager?: string | null;
  readonly template?: string;
  readonly context?: string;
  readonly options?: string;
  readonly active?: boolean;
  readonly voiceRecognition?: boolean;
  readonly alternates?: readonly string[];
  readonly pin?: string;
  readonly password?: string | null;
  /** The PIN comes from another product, where it is in use, so it is taken however weak it is. */
  readonly pinInUse?: boolean;
  /** A mailbox already in use on Asterisk: it keeps its greetings, and its PIN however weak that is. */
  readonly adopted?: { readonly pinIsFixed: boolean; readonly enrolls?: boolean; readonly inPbx?: boolean };
}

export interface Reading {
  readonly records: ImportedUser[];
  /** Bad rows. Each has no record. */
  readonly errors: Remark[];
  readonly warnings: Remark[];
  /** Why the file would be of no use if it changed nobody; null if that is just a sign of its having been imported before. */
  readonly idle: string | null;
}

/** Thrown while reading or planning one row, to make it a bad row. */
export class BadRow extends Error {}

/** Runs `work`, and notes a `BadRow` against `place` instead of letting it through. */
export function unlessBad<T>({ file, line }: Place, errors: Remark[], work: () => T): T[] {
  try {
    return [work()];
  } catch (error) {
    if (!(error instanceof BadRow)) throw error;
    errors.push({ file, line, message: error.message });
    return [];
  }
}

export const MAX_ROWS = 200_000;
export const tooManyRows = (file: string): Error =>
  new Error(`${file} has over 200,000 rows; split it, and import each part`);

/** "Last, First", or else the first word and the rest. */
export function splitName(name: string): { firstName: string; lastName: string } {
  const [, last, first] = /^([^,]+),([^,]+)$/.exec(name) ?? [];
  if (first && last) return { firstName: first.trim(), lastName: last.trim() };
  const [firstName = '', ...rest] = name.trim().split(/\s+/);
  return { firstName, lastName: rest.join(' ') };
}
