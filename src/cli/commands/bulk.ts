import { existsSync, writeFileSync } from 'node:fs';
import { exportUsers, oneTimePinsCsv } from '../../admin/export.js';
import {
  type ImportOptions,
  type ImportReport,
  importUsers,
  type OneTimePin,
  tallyOf,
} from '../../admin/import/import-users.js';
import { readUsers } from '../../admin/import/read.js';
import type { Remark } from '../../admin/import/records.js';
import { type JsonOption, print, printable } from '../output.js';
import { COMMAND_LINE, withCredentials, withDatabase } from '../stores.js';

type Options = Pick<ImportOptions, 'dryRun' | 'skipBadRows' | 'permanent' | 'overwrite'> &
  JsonOption & { pins?: string; spool?: string };

const PROGRESS_EVERY_MS = 2000;
const PARTLY_IMPORTED = 3;

export async function importFile(file: string, options: Options): Promise<void> {
  const reading = readUsers(file, options.spool);
  if (options.pins && existsSync(options.pins) && !options.dryRun)
    throw new Error(`${options.pins} exists, and may hold PINs that are still needed; choose another file`);
  let pinsFile: string | null = null;
  const deliver = (pins: readonly OneTimePin[]): void => {
    pinsFile = options.pins ?? `one-time-pins-${new Date().toISOString().replace(/\D/g, '')}.csv`;
    writeFileSync(pinsFile, oneTimePinsCsv(pins), { mode: 0o600, flag: 'wx', flush: true });
  };
  const report = await withCredentials((auth, database) =>
    importUsers(database, auth.hasher, reading, {
      ...options,
      origin: COMMAND_LINE,
      deliver,
      onProgress: progressPrinter(),
    }),
  );

  const remark = (kind: string, { file: where, line, message }: Remark): void =>
    console.error(printable(`${where}:${line}: ${kind}: ${message}`));
  for (const warning of report.warnings) remark('warning', warning);
  for (const error of report.errors) remark('error', error);
  print(options, { ...report, pins_file: pinsFile }, () => describe(report, options, pinsFile));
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

function progressPrinter(): ImportOptions['onProgress'] {
  let last = Date.now();
  return (stage, done, total) => {
    if (Date.now() - last < PROGRESS_EVERY_MS) return;
    last = Date.now();
    console.error(`${stage}: ${done} of ${total}`);
  };
}

export async function exportFile(): Promise<void> {
  process.stdout.write(await withDatabase(exportUsers));
}
