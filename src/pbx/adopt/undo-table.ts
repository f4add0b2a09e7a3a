/** Gives the site's own table its PINs back. It comes before the files, so that a table that is down changes nothing. */
import { keyOf, nameOf } from '../../call/line.js';
import type { AsteriskCli } from '../console.js';
import { Draft } from '../files/draft.js';
import { type Mapping, ownMailboxTable, readMappings } from '../files/realtime.js';
import { type RowPin, restoreRows } from '../table/passwords.js';
import type { Backup } from './backup.js';

const tableOf = (folder: string): Mapping | undefined => ownMailboxTable(readMappings(folder, new Draft().read));

const pinsOf = (backups: readonly Backup[]): RowPin[] =>
  backups.flatMap((backup) => {
    const reassigned = new Set(backup.reassigned);
    return backup.run.rows.filter((row) => !reassigned.has(keyOf(row)));
  });

export function describeUndoTable(folder: string, backups: readonly Backup[]): string[] {
  if (pinsOf(backups).length === 0) return [];
  const table = tableOf(folder)?.table;
  return [
    table
      ? `Restore the column password of the table ${table}, in the rows that still have a placeholder`
      : 'extconfig.conf no longer names a table of mailboxes, so the PINs that it had are not put back.',
  ];
}

/** `backups` are newest first, and `asterisk` is null if it is not running. Resolves to what it cannot put right. */
export async function undoTable(
  folder: string,
  backups: readonly Backup[],
  asterisk: AsteriskCli | null,
): Promise<string[]> {
  const [mapping, pins] = [tableOf(folder), pinsOf(backups)];
  if (mapping && !asterisk && pins.length > 0)
    throw new Error(
      `nothing was changed: the table ${mapping.table} gets its PINs back through Asterisk, so start that`,
    );
  const shut = mapping && asterisk ? await restoreRows(mapping, asterisk, pins) : [];
  return shut.length > 0
    ? [`These rows have no PIN to go back to, so give each one: ${shut.map(nameOf).join(', ')}.`]
    : [];
}
