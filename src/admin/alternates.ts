/** Sets users' alternate extensions in two steps, so that a number can pass from one user to another in between. */
import type { Queryable } from '../postgres/database.js';

export interface WantedAlternates {
  /** The user's. */
  readonly id: string;
  readonly alternates: readonly string[];
}

/**
 * Reads a list of numbers, as the table stores them. Spaces group the digits of one number, so two numbers with only
 * a space between them cannot be told from one: where that seems to have been meant, it returns null.
 */
export function splitNumbers(list: string): string[] | null {
  const written = list.split(/[|;,\n]/).map((number) => number.trim());
  const tidy = (number: string): string => number.replace(/[\s().-]/g, '');
  const runTogether = (number: string): boolean =>
    /\s/.test(number) && (tidy(number).length > 16 || /^\d{3,5}\s+\d{3,5}$/.test(number));
  return written.some(runTogether) ? null : written.map(tidy).filter(Boolean);
}

const WANTED = 'jsonb_to_recordset($1) AS r (id uuid, alternates text[]) JOIN vmgate.users u USING (id)';
const IS_THEIRS = '(a.extension, a.mailbox_context) = (u.extension, u.mailbox_context)';

export async function dropOtherAlternates(transaction: Queryable, wanted: readonly WantedAlternates[]): Promise<void> {
  const drop = `DELETE FROM vmgate.alternate_extensions a USING ${WANTED} WHERE ${IS_THEIRS} AND a.number <> ALL (r.alternates)`;
  if (wanted.length > 0) await transaction.query(drop, [JSON.stringify(wanted)]);
}

export async function addAlternates(transaction: Queryable, wanted: readonly WantedAlternates[]): Promise<void> {
  const add = `INSERT INTO vmgate.alternate_extensions SELECT DISTINCT u.extension, wanted, u.mailbox_context FROM ${WANTED}, unnest(r.alternates) AS wanted
    WHERE NOT EXISTS (SELECT FROM vmgate.alternate_extensions a WHERE ${IS_THEIRS} AND a.number = wanted)`;
  if (wanted.length > 0) await transaction.query(add, [JSON.stringify(wanted)]);
}
