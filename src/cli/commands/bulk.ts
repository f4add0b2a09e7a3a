import { exportUsers } from '../../bulk/export.js';
import { type ImportOptions, type ImportReport, importUsers, tallyOf } from '../../bulk/import-users.js';
import { readUsers } from '../../bulk/read.js';
import { OneTimePinsFile } from '../one-time-pins.js';
import { type JsonOption, print, printRemarks, progressPrinter } from '../output.js';
import { COMMAND_LINE, withCredentials, withDatabase } from '../stores.js';

type Options = Pick<ImportOptions, 'dryRun' | 'skipBadRows' | 'permanent' | 'overwrite' | 'invite'> &
  JsonOption & { pins?: string; spool?: string };

const PARTLY_IMPORTED = 3;

export async function importFile(file: string, options: Options): Promise<void> {
  const reading = readUsers(file, options.spool);
  const pins = new OneTimePinsFile(options.dryRun ? undefined : options.pins);
  const report = await withCredentials((auth, database) =>
    importUsers(database, auth.hasher, reading, {
      ...options,
      origin: COMMAND_LINE,
      deliver: pins.write,
      onProgress: progressPrinter(),
    }),
  );

  printRemarks(report);
  if (report.nothing_to_do) throw new Error(`nothing was imported: ${report.nothing_to_do}`);
  print(options, { ...report, pins_file: pins.path }, () => describe(report, options, pins.path));
  if (report.errors.length > 0) process.exitCode = report.applied ? PARTLY_IMPORTED : 1;
}

function describe(report: ImportReport, options: Options, pinsFile: string | null): string {
  const bad = `${report.errors.length} bad row${report.errors.length === 1 ? '' : 's'}`;
  if (options.dryRun) {
    const changes = report.changes.map(
      ({ action, extension, alias, fields }) => `${action} ${extension ?? alias}: ${fields.join(', ')}`,
    );
    return [...changes, `${tallyOf(report)}, ${bad}. This was a dry run: nothing was changed.`].join('\n');
  }
  if (!report.applied)
    return `Nothing was changed, because of ${bad}. Mend the file, or add --skip-bad-rows to import the rest.`;
  const skipped = report.errors.length > 0 ? `, ${bad} skipped` : '';
  return `${tallyOf(report)}${skipped}.${pinsFile ? `\nOne-time PINs are in ${pinsFile}. Hand them out, then delete it.` : ''}`;
}

export async function exportFile(): Promise<void> {
  process.stdout.write(await withDatabase(exportUsers));
}
