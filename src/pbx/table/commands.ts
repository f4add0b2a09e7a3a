/** How the site's own table of mailboxes is addressed on Asterisk's console. */
import type { AsteriskCli } from '../console.js';

/** One argument of a command. */
const word = (text: string): string => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** Whether a name means only itself between quotation marks, in any database's SQL. */
export const isPlain = (name: string): boolean => /^[\w .+*#-]{0,80}$/.test(name);

/**
 * Asterisk matches on one column at a time, but copies that column's name into its SQL as it stands, which is how its
 * own modules give an operator. So further conditions can stand before it. Unlike a value, they are not escaped.
 */
export function literal(name: string): string {
  if (!isPlain(name)) throw new Error("a mailbox's name or context has a character that vmgate puts in no SQL");
  return `'${name}'`;
}

/** Any of these may hold a PIN, or print one. */
export const ask = (asterisk: AsteriskCli, command: string, ...args: readonly string[]): Promise<string> =>
  asterisk([command, ...args.map(word)].join(' '), 'privately');

/** The columns of any one row that matches, but for those that are empty. Null if none does, or the table is down. */
export async function anyRow(
  asterisk: AsteriskCli,
  match: string,
  value: string,
): Promise<ReadonlyMap<string, string> | null> {
  const answer = await ask(asterisk, 'realtime load voicemail', match, value);
  return /^ +Column Name /.test(answer) ? firstOfEach(answer.matchAll(/^ *(\w+) {2}(.*\S)/gm)) : null;
}

/** A value with a semicolon is printed as several, and one with a newline can look like another column. */
export function firstOfEach(found: Iterable<RegExpMatchArray>): Map<string, string> {
  const columns = new Map<string, string>();
  for (const [, name = '', value = ''] of found)
    if (!columns.has(name.toLowerCase())) columns.set(name.toLowerCase(), value);
  return columns;
}
