/** A user's alternate extensions one at a time, so that two changes at once do not undo each other. */
import type { Origin } from '../auth/account.js';
import type { Database, Queryable } from '../postgres/database.js';
import { Refused } from './refused.js';

const OWN = '(extension, mailbox_context) = (SELECT extension, mailbox_context FROM vmgate.users WHERE id = $1)';
const ADD =
  'INSERT INTO vmgate.alternate_extensions SELECT extension, $2, mailbox_context FROM vmgate.users WHERE id = $1';

export async function alternatesOf(database: Queryable, userId: string): Promise<string[]> {
  const select = `SELECT number FROM vmgate.alternate_extensions WHERE ${OWN} ORDER BY number`;
  return (await database.query<{ number: string }>(select, [userId])).map(({ number }) => number);
}

async function write(database: Database, origin: Origin, sql: string, values: readonly string[]): Promise<string> {
  const [row] = await database.transaction(origin, (transaction) =>
    transaction.query<{ number: string }>(`${sql} RETURNING number`, values),
  );
  if (!row) throw new Refused('it has been removed meanwhile');
  return row.number;
}

/** Resolves to the number as it is stored. */
export const addAlternate = (database: Database, origin: Origin, userId: string, number: string): Promise<string> =>
  write(database, origin, ADD, [userId, number]);

export async function changeAlternate(
  database: Database,
  origin: Origin,
  userId: string,
  from: string,
  to: string,
): Promise<void> {
  const update = `UPDATE vmgate.alternate_extensions SET number = $3 WHERE ${OWN} AND number = $2`;
  await write(database, origin, update, [userId, from, to]);
}

export async function removeAlternate(
  database: Database,
  origin: Origin,
  userId: string,
  number: string,
): Promise<void> {
  const remove = `DELETE FROM vmgate.alternate_extensions WHERE ${OWN} AND number = $2`;
  await write(database, origin, remove, [userId, number]);
}
