import { splitNumbers } from '../admin/users/alternates.js';
import { type MailboxOption, parseOptions } from '../pbx/files/voicemail.js';
import { type Column, type Columns, columnsOf, keyOf, likenessToHeadings } from './csv-columns.js';
import { firstCells, type Row, readTable } from './csv-table.js';
import { recordOfMailbox } from './mailbox-record.js';
import { BadRow, type ImportedUser, type Reading, type Remark, splitName, unlessBad } from './records.js';

/** Reads users from CSV, by the conventions of Cisco's bulk tool, or as another product exports them. */
export function readCsv(file: string, text: string, warnings: Remark[]): Reading {
  const table = readTable(file, text, likenessToHeadings);
  if (!table) throw new Error(`${file} has no row of headings: one must be Extension or Alias${headingsFound(text)}`);
  const { headings } = table;
  const place = { file, line: headings.line };
  let columns: Columns;
  try {
    columns = columnsOf(
      headings.cells,
      table.rows.map(({ cells }) => cells),
    );
  } catch (error) {
    throw new Error(`${file}:${headings.line}: ${(error as Error).message}`);
  }

  const rows = table.rows.filter(({ cells }) => cells.join() !== headings.cells.join() && !isPsqlTrim(cells));
  const ignored = headings.cells.flatMap((heading, index) => {
    if (columns.meanings[index] || keyOf(heading) === 'junk') return [];
    return heading ? [heading] : rows.some(({ cells }) => cells[index]) ? [`number ${index + 1} (no heading)`] : [];
  });
  if (ignored.length > 0) warnings.push({ ...place, message: `these columns are ignored: ${ignored.join(', ')}` });

  const errors: Remark[] = [];
  const withMailbox = rows.filter((row) => hasVoicemail(row, columns));
  if (withMailbox.length < rows.length)
    warnings.push({
      ...place,
      message: `extensions that have no voicemail are skipped: ${rows.length - withMailbox.length}`,
    });
  const records = withMailbox.flatMap((row) =>
    unlessBad({ file, line: row.line }, errors, () => recordOf(file, row, columns, warnings)),
  );
  const known = columns.meanings.filter(Boolean);
  const idle =
    withMailbox.length === 0
      ? `${file} has no users below its headings.`
      : known.length === 1 && `no column of ${file} sets anything: ${known[0]} only finds the user.`;
  return { records, errors, warnings, idle: idle || null };
}

/** The first row may be a user's, with a PIN or password in it, so it is quoted only if it is all words. */
function headingsFound(text: string): string {
  const cells = firstCells(text).filter(Boolean);
  const areWords = cells.length > 0 && cells.every((cell) => /^[\p{L} _./()#-]{1,40}$|^[\p{L} _]{1,40}\d$/u.test(cell));
  return areWords ? `. Those found are: ${cells.join(', ')}` : '';
}

/** The rule under the headings, and the count of rows, in what `psql` prints. */
const isPsqlTrim = ([first = '', ...others]: readonly string[]): boolean =>
  /^(-{3,}[-+]*|\(\d+ rows?\))$/.test(first) && !others.some(Boolean);

function hasVoicemail({ cells }: Row, { layout, meanings }: Columns): boolean {
  const [enabled, context] = (['HasVoicemail', 'MailboxContext'] as const).map(
    (column) => cells[meanings.indexOf(column)],
  );
  if (layout === 'freepbx' && (enabled === '' || /^(novm|disabled)$/i.test(context ?? ''))) return false;
  return !/^(0|n|no|false|off|disabled?)$/i.test(enabled ?? '');
}

function recordOf(file: string, row: Row, { layout, meanings: columns }: Columns, warnings: Remark[]): ImportedUser {
  const { line, cells, runsOn } = row;
  if (runsOn) throw new BadRow('a quotation mark is not closed, so the rows below have run into this one');
  if (cells.slice(columns.length).some(Boolean)) {
    throw new BadRow(
      'it has more cells than there are headings; put quotation marks around a value that holds the separator',
    );
  }
  if (layout === 'freepbx' || layout === 'realtime') return recordOfAsterisks(file, row, columns, warnings);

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
    ...mailboxIn(lasting('Extension'), lasting('MailboxContext')),
    alias: lasting('Alias'),
    ...(displayName === undefined
      ? { firstName: name('FirstName'), lastName: name('LastName') }
      : splitName(displayName)),
    email: clearable('EmailAddress'),
    template: lasting('TemplateAlias'),
    active: yesOrNo('Active', lasting('Active')),
    voiceRecognition: yesOrNo('VoiceRecognition', lasting('VoiceRecognition')),
    alternates: alternates === undefined ? undefined : numbersIn(alternates ?? ''),
    pin: intact('PIN', lasting('PIN')),
    pinInUse: layout === 'phones' || undefined,
    password: clearable('Password'),
  };
}

function recordOfAsterisks(
  file: string,
  { line, cells }: Row,
  columns: Columns['meanings'],
  warnings: Remark[],
): ImportedUser {
  // Databases export a missing value in several ways.
  const values = cells.map((cell) => (/^(NULL|\\N)$/.test(cell) ? '' : cell));
  const cell = (column: Column): string => values[columns.indexOf(column)] ?? '';
  const options = columns.flatMap((meaning, index): MailboxOption[] =>
    typeof meaning === 'object' && values[index] ? [[meaning.option, values[index]]] : [],
  );
  const mailbox = {
    file,
    line,
    extension: intact('Extension', cell('Extension')) || '(blank)',
    context: cell('MailboxContext') || 'default',
    password: intact('PIN', cell('PIN')) ?? '',
    name: cell('DisplayName') || `${cell('FirstName')} ${cell('LastName')}`,
    email: cell('EmailAddress'),
    pager: cell('Pager'),
    options: [...parseOptions(cell('VoicemailOptions')), ...options],
  };
  return recordOfMailbox(mailbox, warnings);
}

/** The Extension may be written with its context, as in 2001@sales. */
function mailboxIn(cell: string | undefined, column: string | undefined): Pick<ImportedUser, 'extension' | 'context'> {
  const [, extension = cell, context = column] = /^([^@]+)@(.+)$/.exec(cell ?? '') ?? [];
  if (column !== undefined && column.toLowerCase() !== context?.toLowerCase())
    throw new BadRow('Extension names one context, and MailboxContext another');
  return { extension: intact('Extension', extension), context };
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
  // Dots are how some people write a telephone number, but a mailbox with these has been given a thousands separator.
  const isGrouped = column === 'Extension' && /^\d{1,3}(\.\d{3})+$/.test(value ?? '');
  if (!value || !(isGrouped || ruined.test(value))) return value;
  const shown = column === 'PIN' ? '' : ` (${value})`;
  throw new BadRow(
    `a spreadsheet has turned ${column} into a number${shown}; format that column as text, and enter it again`,
  );
}

function yesOrNo(column: Column, value: string | undefined): boolean | undefined {
  if (value === undefined) return undefined;
  if (!/^(1|0|y|n|yes|no|true|false)$/i.test(value)) throw new BadRow(`${column} must be yes or no`);
  return /^[1yt]/i.test(value);
}
