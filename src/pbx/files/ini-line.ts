/** One line of Asterisk's configuration syntax: what it says, and how to change that without disturbing its comments. */

/** How many `;--` comments are open. */
export interface Comments {
  depth: number;
}

/** Puts `text` in place of the characters from `start` up to `end`. */
export interface Splice {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

export const spliced = (text: string, splices: readonly Splice[]): string =>
  splices
    .toSorted((a, b) => b.start - a.start || b.end - a.end)
    .reduce((result, { start, end, text: put }) => result.slice(0, start) + put + result.slice(end), text);

/**
 * `;` runs to the end of the line, `;--` to a matching `--;` on any line, and `\;` is a plain semicolon.
 * `origins` is given the place in the line of each character that is kept.
 */
export function withoutComments(line: string, comments: Comments, origins?: number[]): string {
  if (comments.depth === 0 && !origins && !line.includes(';')) return line;
  let kept = '';
  let at = 0;
  const keep = (text: string): void => {
    kept += text;
    for (let index = 0; origins && index < text.length; index++) origins.push(at + index);
  };
  for (const piece of line.split(/(\\;|;--(?!-)|--;|;)/)) {
    if (piece === ';--') comments.depth++;
    else if (comments.depth > 0) comments.depth -= piece === '--;' ? 1 : 0;
    else if (piece === ';' || piece === '--;') {
      keep(piece.slice(0, -1));
      break;
    } else keep(piece === '\\;' ? ';' : piece);
    at += piece.length;
  }
  return kept;
}

/** Changes the value of a `name = value` line. The splices count from the start of the value. Null if they do not fit in it. */
export function editValue(line: string, commentDepth: number, splices: readonly Splice[]): string | null {
  const origins: number[] = [];
  const said = withoutComments(line, { depth: commentDepth }, origins).trimEnd();
  const valueAt = /^[^=]*=>?\s*/.exec(said)?.[0].length;
  if (valueAt === undefined || splices.some(({ end }) => valueAt + end > said.length)) return null;
  const after = (index: number): number => (origins[index] ?? 0) + (said[index] === ';' ? 2 : 1);
  const inLine = ({ start, end, text }: Splice): Splice => {
    const from = end > start ? (origins[valueAt + start] ?? 0) : after(valueAt + start - 1);
    return { start: from, end: end > start ? after(valueAt + end - 1) : from, text: text.replaceAll(';', '\\;') };
  };
  return spliced(line, splices.map(inLine));
}
