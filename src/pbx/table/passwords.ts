/**
 * Writes the password column of the site's own table through Asterisk: one row at a time, and only while that still has
 * the value that was read. Asterisk's drivers log their SQL when debugging is on, and when it fails. Only ODBC's keeps
 * values out of it.
 */
import { randomUUID } from 'node:crypto';
import { keyOf, type Mailbox } from '../../call/line.js';
import type { AsteriskCli } from '../console.js';
import { IN_TABLE, isPlaceholder } from '../files/placeholder-pin.js';
import type { Mapping } from '../files/realtime.js';
import type { SiteMailbox } from '../files/voicemail.js';
import { anyRow, ask, literal } from './commands.js';
import { contextsInDoubt, listRows } from './rows.js';

export interface RowPin extends Mailbox {
  readonly password: string;
}

/** What these rows have in place of a placeholder. */
export const pinsIn = (rows: readonly SiteMailbox[]): RowPin[] =>
  rows.flatMap(({ extension, context, written }) =>
    isPlaceholder(written) ? [] : { extension, context, password: written },
  );

export const HOW_TO_ALLOW = `See that its database is up, that its column password takes the text ${IN_TABLE}, and that Asterisk's login may update it.`;

type Outcome = 'written' | 'no such row' | 'refused';

/** No answer is ever quoted, as it may repeat the command. */
const outcomeOf = (answer: string): Outcome =>
  answer.startsWith('Updated 0 ') ? 'no such row' : answer.startsWith('Updated ') ? 'written' : 'refused';

async function swap(asterisk: AsteriskCli, row: Mailbox, from: string, to: string): Promise<Outcome> {
  const where = ['context', row.context, 'mailbox', row.extension, 'password', from];
  return outcomeOf(await ask(asterisk, 'realtime update2 voicemail', ...where, 'NULL', 'password', to));
}

/** Tries an update that changes nothing. It fails if the table is down, closed to Asterisk, or cannot hold a placeholder. */
export const isWritable = async (asterisk: AsteriskCli): Promise<boolean> =>
  (await swap(asterisk, { extension: '0', context: 'default' }, IN_TABLE, IN_TABLE)) !== 'refused';

/** Undefined if there is no such row, or the table is down. */
async function passwordOf(asterisk: AsteriskCli, row: Mailbox, also = ''): Promise<string | undefined> {
  const columns = await anyRow(asterisk, `mailbox = ${literal(row.extension)}${also} AND context =`, row.context);
  return columns ? (columns.get('password') ?? '') : undefined;
}

async function blankWhere({ driver }: Mapping, asterisk: AsteriskCli, row: Mailbox, also: string): Promise<Outcome> {
  // The other drivers add the sign themselves.
  const match = `mailbox = ${literal(row.extension)} AND ${also} AND context${driver === 'sqlite3' ? ' =' : ''}`;
  return outcomeOf(await ask(asterisk, 'realtime update voicemail', match, row.context, 'password', IN_TABLE));
}

/** The driver has one connection. PostgreSQL keeps the value there as it is read, so that no SQL need repeat it. */
async function blankInPostgres(mapping: Mapping, asterisk: AsteriskCli, row: RowPin): Promise<Outcome> {
  const value = `concat('${randomUUID().slice(0, 8)}', context, mailbox, password)`;
  // A subquery is tried only on a row that meets the other conditions.
  const keeping = ` AND (SELECT set_config('vmgate.read', ${value}, false)) > ''`;
  if ((await passwordOf(asterisk, row, keeping)) !== row.password) return 'no such row';
  return blankWhere(mapping, asterisk, row, `${value} = current_setting('vmgate.read', true)`);
}

async function blank(mapping: Mapping, asterisk: AsteriskCli, row: RowPin): Promise<Outcome> {
  if (mapping.driver === 'pgsql') return blankInPostgres(mapping, asterisk, row);
  if (row.password === '') return blankWhere(mapping, asterisk, row, `coalesce(trim(password), '') = ''`);
  return swap(asterisk, row, row.password, IN_TABLE);
}

/** For SQL that has a PIN in it. Turning the general level off forgets each module's own, so the driver's is read first. */
async function withoutDebugging<T>({ driver }: Mapping, asterisk: AsteriskCli, work: () => Promise<T>): Promise<T> {
  if (driver === 'odbc') return work();
  const module = `res_config_${driver}`;
  const own = /was (\d+)/.exec(await ask(asterisk, 'core set debug 0', module))?.[1];
  const general = /Debug level: +([1-9]\d*)/.exec(await ask(asterisk, 'core show settings'))?.[1];
  if (general) await ask(asterisk, 'core set debug 0');
  try {
    return await work();
  } finally {
    if (general) await ask(asterisk, 'core set debug', general);
    if (own) await ask(asterisk, 'core set debug', own, module);
  }
}

/** So that a constraint which every row breaks does not fill Asterisk's log. */
const MOST_LEFT = 20;

/**
 * Puts the placeholder in each row. Resolves to those that may still have the PIN. One that has been given another
 * meanwhile keeps that, for the next comparison.
 */
export async function blankRows(
  mapping: Mapping,
  asterisk: AsteriskCli,
  rows: readonly RowPin[],
  signal?: AbortSignal,
): Promise<readonly RowPin[]> {
  if (rows.length === 0 || !(await isWritable(asterisk))) return rows;
  const work = async (): Promise<RowPin[]> => {
    const left: RowPin[] = [];
    let holdsText = false;
    for (const [index, row] of rows.entries()) {
      signal?.throwIfAborted();
      if (left.length >= MOST_LEFT) return [...left, ...rows.slice(index)];
      const isWritten = (await blank(mapping, asterisk, row)) === 'written';
      if (isWritten && holdsText) continue;
      const now = await passwordOf(asterisk, row);
      // A lenient MySQL stores text in a numeric column as 0, which would pass for a new PIN.
      if (isWritten && now === '0') {
        await swap(asterisk, row, now, row.password);
        return [...left, ...rows.slice(index)];
      }
      holdsText ||= now === IN_TABLE;
      if (now === row.password || (now === undefined && !isWritten)) left.push(row);
    }
    return left;
  };
  return mapping.driver === 'pgsql' ? work() : withoutDebugging(mapping, asterisk, work);
}

/** Gives each row that still has a placeholder the first of these PINs that is for it. Resolves to the rows that have none. */
export async function restoreRows(
  mapping: Mapping,
  asterisk: AsteriskCli,
  pins: readonly RowPin[],
): Promise<Mailbox[]> {
  const refusal = (): Error =>
    new Error(`Asterisk could not put the PINs back in the table ${mapping.table}. ${HOW_TO_ALLOW}`);
  const listing = await listRows(asterisk, 'until sure');
  const { rows } = listing;
  const pinOf = new Map(pins.toReversed().map((pin) => [keyOf(pin), pin.password]));
  const blanked = rows.filter(({ password }) => isPlaceholder(password));
  const due = blanked.filter((row) => pinOf.has(keyOf(row)));
  const isUnread = rows.length > 0 && (await contextsInDoubt(asterisk, listing, pins)).size > 0;
  const needsWriting = due.length > 0 || (pins.length > 0 && rows.length === 0);
  if (isUnread || (needsWriting && !(await isWritable(asterisk)))) throw refusal();
  if (due.length > 0)
    await withoutDebugging(mapping, asterisk, async () => {
      for (const row of due)
        if ((await swap(asterisk, row, row.password, pinOf.get(keyOf(row)) ?? '')) === 'refused') throw refusal();
    });
  return blanked.filter((row) => !pinOf.has(keyOf(row)));
}
