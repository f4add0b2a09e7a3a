import { splitNumbers } from '../alternates.js';
import { type Row, readTable } from './csv-table.js';
import { BadRow, type Reading, type Remark, splitName, type UserRecord, unlessBad } from './records.js';

/** Each column by its own heading, with the others that it goes by. */
const COLUMNS = {
  Extension: ['primaryextension', 'dtmfaccessid', 'mailbox'],
  Alias: [],
  FirstName: [],
  LastName: [],
  DisplayName: [],
  EmailAddress: ['email'],
  TemplateAlias: ['template'],
  AlternateExtensions: ['alternateextension'],
  MailboxContext: ['context'],
  Active: [],
  PIN: [],
  Password: [],
} satisfies Record<string, string[]>;
type Column = keyof typeof COLUMNS;

const keyOf = (heading: string): string => heading.toLowerCase().replace(/[\s_-]/g, '');
const BY_KEY = new Map(
  Object.entries(COLUMNS).flatMap(([column, others]) =>
    [keyOf(column), ...others].map((key) => [key, column as Column] as const),
  ),
);
const columnOf = (heading: string): Column | undefined => BY_KEY.get(keyOf(heading));

function likenessToHeadings(cells: readonly string[]): number {
  const columns = cells.flatMap((cell) => columnOf(cell) ?? []);
  return columns.includes('Extension') || columns.includes('Alias') ? columns.length : 0;
}

/** Reads users from CSV, by the conventions of Cisco's bulk tool. */
export function readCsv(file: string, text: string, warnings: Remark[]): Reading {
  const table = readTable(file, text, likenessToHeadings);
  if (!table) throw new Error(`${file} has no row of headings: one must be Extension or Alias`);
  const { headings } = table;
  const columns = headings.cells.map(columnOf);
  const twice = columns.find((column, index) => column && columns.indexOf(column) !== index);
  if (twice) throw new Error(`${file}:${headings.line}: there are two columns for ${twice}`);
  if (columns.includes('FirstName') || columns.includes('LastName'))
    columns[columns.indexOf('DisplayName')] = undefined;

  const rows = table.rows.filter(({ cells }) => cells.join() !== headings.cells.join());
  const ignored = headings.cells.flatMap((heading, index) => {
    if (columns[index] || keyOf(heading) === 'junk') return [];
    return heading ? [heading] : rows.some(({ cells }) => cells[index]) ? [`number ${index + 1} (no heading)`] : [];
  });
  if (ignored.length > 0)
    warnings.push({ file, line: headings.line, message: `these columns are ignored: ${ignored.join(', ')}` });

  const errors: Remark[] = [];
  const records = rows.flatMap((row) =>
    unlessBad({ file, line: row.line }, errors, () => recordOf(file, row, columns)),
  );
  return { records, errors, warnings };
}

function recordOf(file: string, { line, cells, runsOn }: Row, columns: readonly (Column | undefined)[]): UserRecord {
  if (runsOn) throw new BadRow('a quotation mark is not closed, so the rows below have run into this one');
  if (cells.slice(columns.length).some(Boolean)) {
    throw new BadRow(
      'it has more cells than there are headings; put quotation marks around a value that holds the separator',
    );
  }
  /** Undefined when blank, and null for %null%. */
  const clearable = (column: Column): string | null | undefined => {
    const cell = cells[columns.indexOf(column)];
    return cell?.toLowerCase() === '%null%' ? null : cell?.normalize('NFC') || undefined;
  };
  const lasting = (column: Column): string | undefined => {
    const value = clearable(column);
    if (value === null) throw new BadRow(`${column} cannot be cleared with %null%`);
    return value;
  };
  const name = (column: Column): string | undefined => {
    const value = clearable(column);
    return value === null ? '' : value?.replace(/\s+/g, ' ');
  };

  const displayName = name('DisplayName');
  const alternates = clearable('AlternateExtensions');
  return {
    file,
    line,
    extension: intact('Extension', lasting('Extension')),
    alias: lasting('Alias'),
    ...(displayName === undefined
      ? { firstName: name('FirstName'), lastName: name('LastName') }
      : splitName(displayName)),
    email: clearable('EmailAddress'),
    template: lasting('TemplateAlias'),
    context: lasting('MailboxContext'),
    active: yesOrNo(lasting('Active')),
    alternates: alternates === undefined ? undefined : numbersIn(alternates ?? ''),
    pin: intact('PIN', lasting('PIN')),
    password: clearable('Password'),
  };
}

function numbersIn(cell: string): string[] {
  for (const part of cell.split(/[|;\n]/)) intact('AlternateExtensions', part.trim());
  const numbers = splitNumbers(cell);
  if (!numbers)
    throw new BadRow('put | between the numbers in AlternateExtensions, or write one number without spaces');
  return numbers;
}

/** Refuses digits that a spreadsheet has rewritten as a number. */
function intact(column: Column, value: string | undefined): string | undefined {
  const ruined = /^[+-]?\d+([.,]\d+)?e[+-]?\d+$|^\d+[.,]0{1,2}$|^\d{1,3}(,\d{3})+$/i;
  if (!value || !ruined.test(value)) return value;
  const shown = column === 'PIN' ? '' : ` (${value})`;
  throw new BadRow(
    `a spreadsheet has turned ${column} into a number${shown}; format that column as text, and enter it again`,
  );
}

function yesOrNo(value: string | undefined): boolean | undefined {
  if (value === undefined) return undefined;
  if (!/^(1|0|y|n|yes|no|true|false)$/i.test(value)) throw new BadRow('Active must be yes or no');
  return /^[1yt]/i.test(value);
}
