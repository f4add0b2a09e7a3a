/** A row, with its columns' types and comments, which all come from the schema. */
import type { Queryable } from '../../postgres/database.js';
import { matching, type RowKey } from '../rows.js';

export type Table = 'users' | 'credentials' | 'authentication_rules' | 'user_templates' | 'settings';

export interface Column {
  readonly name: string;
  /** PostgreSQL's name for it, such as boolean, integer, interval or text[]. */
  readonly type: string;
  readonly nullable: boolean;
  readonly comment: string;
  /** As text: a list has commas, and null is empty. */
  readonly value: string;
}

/** For a null key, the defaults of a new row. Null if there is no such row. Without `names`, every column. */
export async function describeRow(
  database: Queryable,
  table: Table,
  key: RowKey | null,
  names?: readonly string[],
): Promise<Column[] | null> {
  const columns = await database.query<Omit<Column, 'value'> & { initial: string }>(
    `SELECT attname AS name, format_type(atttypid, NULL) AS type, NOT attnotnull AS nullable,
       col_description(attrelid, attnum) AS comment, coalesce(pg_get_expr(adbin, adrelid), 'NULL') AS initial
     FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
     WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped AND coalesce(attname = ANY ($2), attname <> 'only_row') ORDER BY attnum`,
    [`vmgate.${table}`, names],
  );
  const texts = columns.map(({ name, type, initial }) => {
    const value = key ? name : `(${initial})::${type.startsWith('vmgate.') ? 'text' : type}`;
    return type === 'text[]' ? `array_to_string(${value}, ', ')` : `${value}::text`;
  });
  const [row] = await database.query<{ texts: (string | null)[] }>(
    `SELECT ARRAY[${texts}] AS texts ${key ? `FROM vmgate.${table} WHERE ${matching(key)}` : ''}`,
    Object.values(key ?? {}),
  );
  return row ? columns.map(({ initial: _, ...column }, index) => ({ ...column, value: row.texts[index] ?? '' })) : null;
}
