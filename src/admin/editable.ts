/** Reads and writes table rows as forms. Fields, their types and their help all come from the schema. */

import type { Origin } from '../auth/account.js';
import type { Database, Queryable } from '../postgres/database.js';
import { Refused } from './refused.js';

interface Editable {
  readonly key: readonly string[];
  /** By default, every column. */
  readonly columns?: readonly string[];
}

const TABLES = {
  authentication_rules: { key: ['name'] },
  user_templates: { key: ['name'] },
  settings: { key: [] },
  users: {
    key: ['id'],
    columns: [
      'extension',
      'alias',
      'first_name',
      'last_name',
      'email',
      'needs_enrollment',
      'voice_recognition',
      'is_admin',
      'is_helpdesk',
      'directory',
    ],
  },
  credentials: {
    key: ['user_id', 'kind'],
    columns: ['rule', 'must_change', 'cannot_change', 'does_not_expire', 'locked'],
  },
} satisfies Record<string, Editable>;
export type Table = keyof typeof TABLES;

const rulesOf = (kind: string): string =>
  `SELECT name FROM vmgate.authentication_rules WHERE kind = '${kind}' ORDER BY name`;
const CHOICES: Readonly<Record<string, string>> = {
  kind: `SELECT unnest(ARRAY['pin', 'password']) AS name`,
  pin_rule: rulesOf('pin'),
  password_rule: rulesOf('password'),
  default_template: 'SELECT name FROM vmgate.user_templates ORDER BY name',
};

export interface Field {
  readonly name: string;
  /** PostgreSQL's name for it, such as boolean, integer, interval or text[]. */
  readonly type: string;
  readonly nullable: boolean;
  readonly help: string;
  /** As a form shows it: a boolean is "true" or "false", and null is empty. */
  readonly value: string;
  readonly choices?: readonly string[];
  readonly readOnly?: boolean;
}

export type FormValues = Readonly<Record<string, string | undefined>>;
type Column = Omit<Field, 'value' | 'choices'> & { readonly initial: string };

async function columnsOf(database: Queryable, table: Table): Promise<Column[]> {
  const { columns }: Editable = TABLES[table];
  return database.query<Column>(
    `SELECT attname AS name, format_type(atttypid, NULL) AS type, NOT attnotnull AS nullable,
       col_description(attrelid, attnum) AS help, coalesce(pg_get_expr(adbin, adrelid), 'NULL') AS initial
     FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
     WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped AND coalesce(attname = ANY ($2), attname <> 'only_row') ORDER BY attnum`,
    [`vmgate.${table}`, columns],
  );
}

const where = (table: Table, first: number): string =>
  ['true', ...TABLES[table].key.map((name, index) => `${name} = $${first + index}`)].join(' AND ');

/** PostgreSQL writes half an hour as 00:30:00. */
function inWords(interval: string): string {
  const words = interval.replace(/(\d+):(\d\d):([\d.]+)/, (_, ...parts: string[]) =>
    ['hour', 'minute', 'second']
      .flatMap((unit, index) =>
        Number(parts[index]) ? `${Number(parts[index])} ${unit}${Number(parts[index]) === 1 ? '' : 's'}` : [],
      )
      .join(' '),
  );
  return words.trim() || '0';
}

/** A row's fields; for a null key, the defaults of a new row. Null if there is no such row. */
export async function readFields(
  database: Queryable,
  table: Table,
  key: readonly string[] | null,
): Promise<Field[] | null> {
  const columns = await columnsOf(database, table);
  const texts = columns.map(({ name, type, initial }) => {
    const value = key ? name : `(${initial})::${type.startsWith('vmgate.') ? 'text' : type}`;
    return type === 'text[]' ? `array_to_string(${value}, ', ')` : `${value}::text`;
  });
  const [row] = await database.query<{ texts: (string | null)[] }>(
    `SELECT ARRAY[${texts}] AS texts ${key ? `FROM vmgate.${table} WHERE ${where(table, 1)}` : ''}`,
    key ?? [],
  );
  if (!row) return null;
  return Promise.all(
    columns.map(async ({ initial: _, ...column }, index) => {
      const text = row.texts[index] ?? '';
      const choices = await choicesFor(database, column.name === 'rule' ? `${key?.[1]}_rule` : column.name);
      return { ...column, choices, value: text && column.type === 'interval' ? inWords(text) : text };
    }),
  );
}

export async function choicesFor(database: Queryable, field: string): Promise<string[] | undefined> {
  const select = CHOICES[field];
  return select ? (await database.query<{ name: string }>(select)).map(({ name }) => name) : undefined;
}

function parsed({ name, type, nullable }: Column, values: FormValues): unknown {
  const text = values[name]?.trim() ?? '';
  if (type === 'boolean') return text === 'true';
  if (type === 'text[]')
    return text
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean);
  if (text === '' && nullable) return null;
  if (type === 'integer' && !/^-?\d+$/.test(text)) throw new Refused(`${name} must be a whole number`);
  // PostgreSQL would take a bare number for seconds.
  if (type === 'interval' && !/^0$|\d.*[a-z:]/i.test(text))
    throw new Refused(`${name} needs a number and a unit, such as 30 minutes`);
  return text;
}

/** A form sends back what it showed, under this name. */
export const shownAs = (name: string): string => `shown.${name}`;

/** An unticked box sends nothing. */
export const wasEdited = (values: FormValues, name: string): boolean =>
  (values[name] ?? 'false') !== values[shownAs(name)];

/** Inserts a row, for a null key. Or updates the fields that were edited, so that a stale form undoes nobody else's change. */
export async function writeFields(
  transaction: Queryable,
  table: Table,
  key: readonly string[] | null,
  values: FormValues,
): Promise<void> {
  const columns = (await columnsOf(transaction, table)).filter(({ name }) => !key || wasEdited(values, name));
  if (columns.length === 0) return;
  const names = columns.map(({ name }) => name);
  const places = columns.map((_, index) => `$${index + 1}`);
  const statement = key
    ? `UPDATE vmgate.${table} SET (${names}) = ROW (${places}) WHERE ${where(table, columns.length + 1)}`
    : `INSERT INTO vmgate.${table} (${names}) VALUES (${places})`;
  const written = await transaction.query(`${statement} RETURNING 1`, [
    ...columns.map((column) => parsed(column, values)),
    ...(key ?? []),
  ]);
  if (written.length === 0) throw new Refused('it has been removed meanwhile');
}

export const saveRow = (
  database: Database,
  origin: Origin,
  table: Table,
  key: readonly string[] | null,
  values: FormValues,
): Promise<void> => database.transaction(origin, (transaction) => writeFields(transaction, table, key, values));

export async function deleteRow(
  database: Database,
  origin: Origin,
  table: Table,
  key: readonly string[],
): Promise<void> {
  await database.transaction(origin, (transaction) =>
    transaction.query(`DELETE FROM vmgate.${table} WHERE ${where(table, 1)}`, key),
  );
}

export async function rowNames(
  database: Queryable,
  table: 'authentication_rules' | 'user_templates',
): Promise<string[]> {
  return (await database.query<{ name: string }>(`SELECT name FROM vmgate.${table} ORDER BY name`)).map(
    ({ name }) => name,
  );
}
