/** Keeps text as text through a spreadsheet, which would run a formula and turn 0123 into 123. */

/** What gets an apostrophe before it: a formula, and text that would seem to have been given one already. */
const NEEDS_MARK = /^('*[=+\-@\t]|'+\d)/;
const NUMBER_OR_DATE = /^(?=.*\d)[\w +./:|-]*$|^(true|false)$/i;

export function toCell(text: string): string {
  if (NUMBER_OR_DATE.test(text) && text.length < 255) return `="${text}"`;
  return NEEDS_MARK.test(text) ? `'${text}` : text;
}

export function fromCell(cell: string): string {
  const text = cell.replace(/[\u200B\uFEFF\u202A-\u202E]/g, '').trim();
  const quoted = /^="(.*)"$/s.exec(text)?.[1];
  if (quoted !== undefined) return quoted.replaceAll('""', '"');
  return /^'+[=+\-@\t\d]/.test(text) ? text.slice(1) : text;
}
