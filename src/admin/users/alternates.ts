/** Sets users' alternate extensions in two steps, so that a number can pass from one user to another in between. */
import type { Queryable, Transaction } from '../../postgres/database.js';
import { removedMeanwhile } from '../rows.js';

export interface WantedAlternates {
  /** The user's. */
  readonly id: string;
  readonly alternates: readonly string[];
}

/** With the dashes and direction marks that come with a pasted number. `_tidy_alternate` drops the same. */
const PUNCTUATION = /[\s().\u200e-\u2015\u202a-\u202e-]/g;
const SLASH_AFTER_AREA_CODE = /^([+0]\d{1,8})\/([1-9]\d{3,})$/;

/**
 * Reads a list of numbers, as the table stores them. Spaces group the digits of one number, so two numbers with only
 * a space between them cannot be told from one: where that seems to have been meant, it returns null.
 */
export function splitNumbers(list: string): string[] | null {
  const written = list.split(/[|;,\n]/).map((number) => number.trim());
  const tidy = (number: string): string => number.replace(PUNCTUATION, '').replace(SLASH_AFTER_AREA_CODE, '$1$2');
  const runTogether = (number: string): boolean =>
    /\s/.test(number) && (tidy(number).length > 16 || /^\d{3,5}\s+\d{3,5}$/.test(number));
  return written.some(runTogether) ? null : written.map(tidy).filter(Boolean);
}

const WANTED = 'jsonb_to_recordset($1) AS r (id uuid, alternates text[]) JOIN vmgate.users u USING (id)';
const IS_THEIRS = '(a.extension, a.mailbox_context) = (u.extension, u.mailbox_context)';

export async function dropOtherAlternates(
  transaction: Transaction,
  wanted: readonly WantedAlternates[],
): Promise<void> {
  const drop = `DELETE FROM vmgate.alternate_extensions a USING ${WANTED} WHERE ${IS_THEIRS} AND a.number <> ALL (r.alternates)`;
  if (wanted.length > 0) await transaction.query(drop, [JSON.stringify(wanted)]);
}

export async function addAlternates(transaction: Transaction, wanted: readonly WantedAlternates[]): Promise<void> {
  const add = `INSERT INTO vmgate.alternate_extensions SELECT DISTINCT u.extension, wanted, u.mailbox_context FROM ${WANTED}, unnest(r.alternates) AS wanted
    WHERE NOT EXISTS (SELECT FROM vmgate.alternate_extensions a WHERE ${IS_THEIRS} AND a.number = wanted)`;
  if (wanted.length > 0) await transaction.query(add, [JSON.stringify(wanted)]);
}

// The rest take one number at a time, so that two scripts at once do not undo each other.
const OWN = '(extension, mailbox_context) = (SELECT extension, mailbox_context FROM vmgate.users WHERE id = $1)';

export async function alternatesOf(database: Queryable, userId: string): Promise<string[]> {
  const select = `SELECT number FROM vmgate.alternate_extensions WHERE ${OWN} ORDER BY number`;
  return (await database.query<{ number: string }>(select, [userId])).map(({ number }) => number);
}

/** Resolves to the number as it is stored. */
async function writeOne(transaction: Transaction, sql: string, ...values: string[]): Promise<string> {
  const [row] = await transaction.query<{ number: string }>(`${sql} RETURNING number`, values);
  if (!row) throw removedMeanwhile();
  return row.number;
}

const ADD =
  'INSERT INTO vmgate.alternate_extensions SELECT extension, $2, mailbox_context FROM vmgate.users WHERE id = $1';
const CHANGE = `UPDATE vmgate.alternate_extensions SET number = $3 WHERE ${OWN} AND number = $2`;
const REMOVE = `DELETE FROM vmgate.alternate_extensions WHERE ${OWN} AND number = $2`;

export const addAlternate = (transaction: Transaction, userId: string, number: string): Promise<string> =>
  writeOne(transaction, ADD, userId, number);

export const changeAlternate = (transaction: Transaction, userId: string, from: string, to: string): Promise<string> =>
  writeOne(transaction, CHANGE, userId, from, to);

export const removeAlternate = (transaction: Transaction, userId: string, number: string): Promise<string> =>
  writeOne(transaction, REMOVE, userId, number);
