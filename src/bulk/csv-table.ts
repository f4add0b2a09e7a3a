import { CsvError, parse } from 'csv-parse/sync';
import { fromCell } from './cells.js';
import { MAX_ROWS, tooManyRows } from './records.js';

export interface Row {
  readonly line: number;
  readonly cells: readonly string[];
  /** A cell holds what look like further rows, as a stray quotation mark makes it do. */
  readonly runsOn: boolean;
}

const DELIMITERS = [',', ';', '\t', '|'];
const MAX_LINES_ABOVE_HEADINGS = 50;
const LENIENT = { relax_quotes: true, relax_column_count: true, ltrim: true, record_delimiter: '\n' } as const;

/**
 * Finds the headings, wherever they are and whatever separates them, and the rows below.
 * `score` says how like a row of headings some cells are; 0 is not at all. Null if no line is like one.
 */
export function readTable(
  file: string,
  text: string,
  score: (cells: string[]) => number,
): { headings: Row; rows: Row[] } | null {
  const top = text.split('\n', MAX_LINES_ABOVE_HEADINGS);
  const declared = /^"?sep=(.)/i.exec(top[0] ?? '')?.[1];
  const candidates = top.flatMap((line, index) =>
    (declared ? [declared] : DELIMITERS).map((delimiter) => ({
      index,
      delimiter,
      score: score(cellsOf(line, delimiter)),
    })),
  );
  const best = candidates.reduce((winner, other) => (other.score > winner.score ? other : winner));
  if (best.score === 0) return null;

  const body = text.slice(top.slice(0, best.index).reduce((length, line) => length + line.length + 1, 0));
  const rows: Row[] = [];
  let line = best.index + 1;
  const take = (cells: string[]): null => {
    const runsOn = cells.some((cell) => cell.includes('\n') && cell.slice(cell.indexOf('\n')).includes(best.delimiter));
    const row = { line, cells: cells.map(fromCell), runsOn };
    line += cells.join('').split('\n').length;
    if (row.cells.some(Boolean) && rows.push(row) > MAX_ROWS + 1) throw tooManyRows(file);
    return null;
  };
  try {
    parse(body, { ...LENIENT, ltrim: best.delimiter !== '\t', delimiter: best.delimiter, on_record: take });
  } catch (error) {
    // Not the parser's message, which quotes the cell.
    throw error instanceof CsvError ? new Error(`${file}:${line}: a quotation mark is not closed`) : error;
  }
  const [headings, ...below] = rows;
  return headings ? { headings, rows: below } : null;
}

function cellsOf(line: string, delimiter: string): string[] {
  try {
    return (parse(line, { ...LENIENT, ltrim: delimiter !== '\t', delimiter })[0] ?? []).map(fromCell);
  } catch {
    return [];
  }
}

/** The cells of the first line that has any, by whichever separator gives the most. */
export function firstCells(text: string): string[] {
  const line =
    text.split('\n', MAX_LINES_ABOVE_HEADINGS).find((each) => /[^\s,;|]/.test(each) && !/^"?sep=/i.test(each)) ?? '';
  return DELIMITERS.map((delimiter) => cellsOf(line, delimiter)).reduce((most, other) =>
    other.length > most.length ? other : most,
  );
}
