import { at, type Remark } from '../pbx/files/remarks.js';

export interface JsonOption {
  readonly json?: boolean;
}

type Cell = string | number | boolean | null | readonly string[];

/** Keeps what users and callers wrote from steering the terminal. */
export const printable = (text: string): string => text.replace(/[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu, '?');

function show(cell: Cell): string {
  if (typeof cell === 'boolean') return cell ? 'yes' : 'no';
  const text = Array.isArray(cell) ? cell.join(', ') : String(cell ?? '');
  return printable(text.replace(/^(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)[.\d]*(?=[+-]\d\d:\d\d$)/, '$1 $2')) || '-';
}

/** Aligned columns. */
export function table(rows: readonly (readonly Cell[])[]): string {
  const texts = rows.map((row) => row.map(show));
  const widths =
    texts[0]?.map((_, column) => texts.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0)) ?? [];
  return texts
    .map((row) =>
      row
        .map((text, column) => text.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** Prints `value` as JSON if that was asked for, and otherwise the text. */
export function print({ json }: JsonOption, value: unknown, text: () => string): void {
  console.log(json ? JSON.stringify(value, null, 2) : text());
}

export function printRemarks({ warnings, errors }: Record<'warnings' | 'errors', readonly Remark[]>): void {
  for (const warning of warnings) console.error(printable(`${at(warning)}: warning: ${warning.message}`));
  for (const error of errors) console.error(printable(`${at(error)}: error: ${error.message}`));
}

const PROGRESS_EVERY_MS = 2000;

/** Says how far some long work has come, now and then. */
export function progressPrinter(): (stage: string, done: number, total: number) => void {
  let last = Date.now();
  return (stage, done, total) => {
    if (Date.now() - last < PROGRESS_EVERY_MS) return;
    last = Date.now();
    console.error(`${stage}: ${done} of ${total}`);
  };
}
