/** What a file says about users, whatever its format. */

export interface Place {
  readonly file: string;
  readonly line: number;
}

/** Never quotes a PIN or password, nor a whole line. */
export interface Remark extends Place {
  readonly message: string;
}

/** A field that is undefined is left as it is; one that is null is cleared. */
export interface UserRecord extends Place {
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
  readonly alternates?: readonly string[];
  readonly pin?: string;
  readonly password?: string | null;
  /** A mailbox already in use: it needs no enrollment, and its PIN keeps working however weak it is. */
  readonly adopted?: { readonly pinIsFixed: boolean };
}

export interface Reading {
  readonly records: UserRecord[];
  /** Bad rows. Each has no record. */
  readonly errors: Remark[];
  readonly warnings: Remark[];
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
