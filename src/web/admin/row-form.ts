/** A table's row as a form, and the form as a change. Only edited fields count, so a stale form undoes nobody else's work. */

import { Refused } from '../../admin/refused.js';
import { type Column, describeRow, type Table } from '../../admin/reports/columns.js';
import { type Columns, type RowKey, removedMeanwhile } from '../../admin/rows.js';
import { listRules, templates } from '../../admin/rules/rules.js';
import type { Queryable } from '../../postgres/database.js';
import { type Html, html } from '../html.js';
import { checkbox, hidden, input, select } from '../parts.js';
import type { Visit } from '../visit.js';
import { columnLabel } from './labels.js';

type FormValues = Visit['fields'];

export interface Field extends Column {
  readonly choices?: readonly string[];
  readonly readOnly?: boolean;
}

/** The other tables show every column. */
const SHOWN: Partial<Record<Table, readonly string[]>> = {
  users:
    'extension alias first_name last_name email needs_enrollment voice_recognition is_admin is_helpdesk directory'.split(
      ' ',
    ),
  credentials: ['rule', 'must_change', 'cannot_change', 'does_not_expire', 'locked'],
};

async function choicesFor(database: Queryable, name: string, key: RowKey | null): Promise<string[] | undefined> {
  if (name === 'kind') return ['pin', 'password'];
  if (name === 'default_template') return templates.names(database);
  const kind = name === 'rule' ? key?.kind : /^(pin|password)_rule$/.exec(name)?.[1];
  return kind ? (await listRules(database)).flatMap((rule) => (rule.kind === kind ? [rule.name] : [])) : undefined;
}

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

/** For a null key, those of a new row. Null if there is no such row. */
export async function fieldsOf(database: Queryable, table: Table, key: RowKey | null): Promise<Field[] | null> {
  const columns = await describeRow(database, table, key, SHOWN[table]);
  if (!columns) return null;
  return Promise.all(
    columns.map(async (column) => ({
      ...column,
      choices: await choicesFor(database, column.name, key),
      value: column.value && column.type === 'interval' ? inWords(column.value) : column.value,
    })),
  );
}

/** A form sends back what it showed, under this name. */
const shownAs = (name: string): string => `shown.${name}`;

/** An unticked box sends nothing. */
export const wasEdited = (values: FormValues, name: string): boolean =>
  (values[name] ?? 'false') !== values[shownAs(name)];

function control({ name, type, comment, choices, readOnly }: Field, value: string): Html {
  const hint = comment.replace(/\b([Nn])ull\b/, (_, initial) => (initial === 'N' ? 'Empty' : 'empty'));
  if (type === 'boolean') return checkbox(columnLabel(name), name, value === 'true', hint);
  return choices
    ? select(columnLabel(name), name, choices, value, hint)
    : input(columnLabel(name), name, { value, help: hint, digits: type === 'integer', readOnly });
}

/** The controls of the form at `path`. If this request is its refused submission, they keep what was typed. */
export function controls(visit: Visit, path: string, fields: readonly Field[]): Html[] {
  const wasRefused = visit.request.method === 'POST' && visit.path === path && visit.reply.statusCode === 400;
  return fields.map((field) => {
    const shown = shownAs(field.name);
    const kept = wasRefused && !field.readOnly ? visit.fields : undefined;
    return html`${hidden(shown, kept?.[shown] ?? field.value)}${control(field, kept ? (kept[field.name] ?? '') : field.value)}`;
  });
}

function parsed({ name, type, nullable }: Column, values: FormValues): Columns[string] {
  const text = values[name]?.trim() ?? '';
  if (type === 'boolean') return text === 'true';
  if (type === 'text[]') return text.split(/\s*,\s*/).filter(Boolean);
  if (text === '' && nullable) return null;
  if (type === 'integer' && !/^-?\d+$/.test(text)) throw new Refused(`${name} must be a whole number`);
  // PostgreSQL would take a bare number for seconds.
  if (type === 'interval' && !/^0$|\d.*[a-z:]/i.test(text))
    throw new Refused(`${name} needs a number and a unit, such as 30 minutes`);
  return type === 'integer' ? Number(text) : text;
}

/** What the submitted form changes in a row or, for a null key, all of a new one. */
export async function submitted({ site, fields }: Visit, table: Table, key: RowKey | null): Promise<Columns> {
  const columns = await describeRow(site.database, table, key, SHOWN[table]);
  if (!columns) throw removedMeanwhile();
  const edited = columns.filter(({ name }) => !key || wasEdited(fields, name));
  return Object.fromEntries(edited.map((column) => [column.name, parsed(column, fields)]));
}
