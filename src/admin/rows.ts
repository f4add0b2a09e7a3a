/** Writes one row. Names come from the operations and the catalogue, and never from a request. */
import type { Transaction } from '../postgres/database.js';
import { Refused } from './refused.js';

/** Values by column. One that is undefined is left as it is, or gets its default. */
export type Columns = Readonly<Record<string, string | number | boolean | readonly string[] | null | undefined>>;
/** The columns that pick a row, with their values. */
export type RowKey = Readonly<Record<string, string>>;

const given = (columns: Columns): [string, unknown][] =>
  Object.entries(columns).filter(([, value]) => value !== undefined);

/** Its values are the first parameters. */
export const matching = (key: RowKey): string =>
  ['true', ...Object.keys(key).map((name, index) => `${name} = $${index + 1}`)].join(' AND ');

export const removedMeanwhile = (): Refused => new Refused('it has been removed meanwhile');

export async function insertRow(transaction: Transaction, table: string, columns: Columns): Promise<void> {
  const row = given(columns);
  await transaction.query(
    `INSERT INTO vmgate.${table} (${row.map(([name]) => name)}) VALUES (${row.map((_, index) => `$${index + 1}`)})`,
    row.map(([, value]) => value),
  );
}

export async function updateRow(transaction: Transaction, table: string, key: RowKey, change: Columns): Promise<void> {
  const [keyValues, row] = [Object.values(key), given(change)];
  if (row.length === 0) return;
  const assignments = row.map(([name], index) => `${name} = $${keyValues.length + index + 1}`);
  const written = await transaction.query(
    `UPDATE vmgate.${table} SET ${assignments} WHERE ${matching(key)} RETURNING 1`,
    [...keyValues, ...row.map(([, value]) => value)],
  );
  if (written.length === 0) throw removedMeanwhile();
}
