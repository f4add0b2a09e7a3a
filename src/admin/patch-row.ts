import type { Origin } from '../auth/account.js';
import type { Database } from '../postgres/database.js';
import { readFields, saveRow, shownAs, type Table } from './editable.js';
import { Refused } from './refused.js';

/** New values, by column. One that is undefined stays as it is. */
export type Patch = Readonly<Record<string, string | number | boolean | undefined>>;

/** Saves a row as the console's form would with only these fields edited. For a null key, it adds a row. */
export async function patchRow(
  database: Database,
  origin: Origin,
  table: Table,
  key: readonly string[] | null,
  patch: Patch,
): Promise<void> {
  const fields = await readFields(database, table, key);
  if (!fields) throw new Refused('it has been removed meanwhile');
  const form = fields.flatMap(({ name, value }) => [
    [name, String(patch[name] ?? value)],
    [shownAs(name), value],
  ]);
  await saveRow(database, origin, table, key, Object.fromEntries(form));
}
