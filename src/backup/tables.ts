/** The tables of the schema, whatever its version, as the catalogue has them. */
import pg from 'pg';

export interface Table {
  readonly name: string;
  /** Those that can be written, each with its type. */
  readonly columns: Readonly<Record<string, string>>;
  readonly parents: readonly string[];
}

export const quoted = (name: string): string => pg.escapeIdentifier(name);

/** So that any server reads a value as this one wrote it, and takes as long as it needs. */
export const SESSION = `
  SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres; SET LOCAL TimeZone = UTC; SET LOCAL bytea_output = hex;
  SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0`;

const TABLES = `
  SELECT relname AS name,
    (SELECT json_object_agg(attname, format_type(coalesce(nullif(typbasetype, 0), atttypid), atttypmod) ORDER BY attnum)
      FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '') AS columns,
    ARRAY(SELECT p.relname::text FROM pg_constraint JOIN pg_class p ON p.oid = confrelid
      WHERE conrelid = c.oid AND p.oid <> c.oid AND p.relnamespace = c.relnamespace) AS parents
  FROM pg_class c WHERE relnamespace = 'vmgate'::regnamespace AND relkind = 'r' AND relname <> '_migrations' ORDER BY relname`;

/** Each comes after those that it refers to. */
export async function tablesOf(client: pg.Client): Promise<Table[]> {
  const all = new Map((await client.query<Table>(TABLES)).rows.map((table) => [table.name, table]));
  const ordered: Table[] = [];
  const place = (name: string): void => {
    const table = all.get(name);
    all.delete(name);
    for (const parent of table?.parents ?? []) place(parent);
    if (table) ordered.push(table);
  };
  for (const name of [...all.keys()]) place(name);
  return ordered;
}

export const migrationsOf = async (client: pg.Client): Promise<string[]> =>
  (await client.query<{ name: string }>('SELECT name FROM vmgate._migrations ORDER BY name')).rows.map(
    ({ name }) => name,
  );
