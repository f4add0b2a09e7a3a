/** Reads all the rows of the site's own table through Asterisk, which lists only one context at a time. */
import type { Mailbox } from '../../call/line.js';
import type { AsteriskCli } from '../console.js';
import { MAILBOX_OPTIONS, type MailboxOption, parseOptions } from '../files/voicemail.js';
import { anyRow, ask, firstOfEach, isPlain, literal } from './commands.js';

export interface Row extends Mailbox {
  /** Empty if it is null. */
  readonly password: string;
  /** The column that Asterisk takes the PIN from instead, if there is one. */
  readonly rival: string | null;
  readonly name: string;
  readonly email: string;
  readonly pager: string;
  readonly options: readonly MailboxOption[];
}

export interface Listing {
  /** None if the table is empty, or down: Asterisk answers the same. */
  readonly rows: readonly Row[];
  /** The contexts that have rows which could not be read. */
  readonly unread: readonly string[];
}

const MOST_READINGS = 5;
const LONGEST_CONTEXT = 80;

/** Any context that has a row and sorts between these two, by the database's own order. */
async function contextBetween(asterisk: AsteriskCli, low: string, high: string | null): Promise<string | undefined> {
  const find = async (match: string, value: string) => (await anyRow(asterisk, match, value))?.get('context');
  if (high === null) return find('context >', low);
  if (isPlain(low)) return find(`context > ${literal(low)} AND context <`, high);
  return isPlain(high) ? find(`context < ${literal(high)} AND context >`, low) : undefined;
}

/** Each context that is found divides the range that was searched in two. One that comes twice was misprinted. */
async function findContexts(asterisk: AsteriskCli): Promise<{ found: Set<string>; misprinted: Set<string> }> {
  const [found, misprinted] = [new Set<string>(), new Set<string>()];
  const ranges: [string, string | null][] = [['', null]];
  for (const [low, high] of ranges) {
    const context = await contextBetween(asterisk, low, high);
    if (context === undefined) continue;
    if (found.has(context) || context.length > LONGEST_CONTEXT) misprinted.add(context.slice(0, LONGEST_CONTEXT));
    else {
      found.add(context);
      ranges.push([low, context], [context, high]);
    }
  }
  return { found, misprinted };
}

function rowOf(columns: ReadonlyMap<string, string>): Row {
  const value = (name: string): string => columns.get(name) ?? '';
  const first = [...columns.keys()].find((name) => name === 'secret' || name === 'password');
  return {
    ...{ extension: value('mailbox'), context: value('context'), password: value('password') },
    rival: columns.has('vmsecret') ? 'vmsecret' : first === 'secret' ? first : null,
    ...{ name: value('fullname'), email: value('email'), pager: value('pager') },
    options: [...columns].flatMap((column): MailboxOption[] =>
      column[0] === 'options' ? parseOptions(column[1]) : MAILBOX_OPTIONS.has(column[0]) ? [column] : [],
    ),
  };
}

/** Asterisk drops a line that is not read from it within 100 ms, so one reading may lack anything. */
async function rowsIn(asterisk: AsteriskCli, context: string): Promise<Row[]> {
  return (await ask(asterisk, 'voicemail show users for', context))
    .split('\n=== Mailbox ...\n')
    .slice(1)
    .map((text) => rowOf(firstOfEach(text.matchAll(/^=== ==> (\w+): (.*\S)/gm))))
    .filter((row) => row.extension !== '' && row.context.toLowerCase() === context.toLowerCase());
}

/** The same for the same rows, in whatever order. */
export const textOf = (rows: readonly Row[]): string =>
  rows
    .map((row) => JSON.stringify(row))
    .sort()
    .join('\n');

/** None unless two readings in a row agree. */
async function steadyRowsIn(asterisk: AsteriskCli, context: string): Promise<Row[]> {
  let last: string | undefined;
  for (let reading = 0; reading < MOST_READINGS; reading++) {
    const rows = await rowsIn(asterisk, context);
    const text = textOf(rows);
    if (text === last) return rows;
    last = text;
  }
  return [];
}

/** `once` is half the work, and enough to see whether anything has changed. */
export async function listRows(asterisk: AsteriskCli, readings: 'once' | 'until sure'): Promise<Listing> {
  const { found, misprinted: unread } = await findContexts(asterisk);
  const lists: Row[][] = [];
  for (const context of found) {
    const rows = await (readings === 'once' ? rowsIn : steadyRowsIn)(asterisk, context);
    if (rows.length === 0) unread.add(context);
    lists.push(rows);
  }
  return { rows: lists.flat(), unread: [...unread] };
}

/**
 * Those of these mailboxes' contexts, in lower case, that may have rows which the listing lacks. A query that fails looks
 * like one that finds nothing, so a context that has gone is asked for again, and the table must then still answer.
 */
export async function contextsInDoubt(
  asterisk: AsteriskCli,
  { rows, unread }: Listing,
  mailboxes: readonly Mailbox[],
): Promise<Set<string>> {
  const listed = new Set(rows.map(({ context }) => context.toLowerCase()));
  const isInDoubt = async (context: string): Promise<boolean> =>
    unread.some((each) => each.toLowerCase() === context.toLowerCase()) ||
    (!listed.has(context.toLowerCase()) &&
      ((await rowsIn(asterisk, context)).length > 0 || (await contextBetween(asterisk, '', null)) === undefined));
  const found = new Set<string>();
  for (const context of new Set(mailboxes.map((each) => each.context)))
    if (await isInDoubt(context)) found.add(context.toLowerCase());
  return found;
}
