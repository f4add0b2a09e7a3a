import type { Queryable } from '../../postgres/database.js';

/** Rows as JSON has them: times are ISO text, and a bigint is a number. */
export async function asJson<Row>(
  database: Queryable,
  select: string,
  values: readonly unknown[] = [],
): Promise<Row[]> {
  const rows = await database.query<{ json: Row }>(
    `SELECT row_to_json(found) AS json FROM (${select}) AS found`,
    values,
  );
  return rows.map(({ json }) => json);
}
