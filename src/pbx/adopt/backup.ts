/**
 * What each run of `vmgate adopt` changed, kept beside the configuration folder so that it can be undone.
 *
 *   FOLDER.vmgate-backup/N/run.json        a `Run`, for run number N
 *   FOLDER.vmgate-backup/N/before/PATH     each file as it was; missing if there was none
 *   FOLDER.vmgate-backup/N/after/PATH      each file as the run left it
 *   FOLDER.vmgate-backup/N/reassigned      the mailboxes that have changed hands since, a line each; missing if none has
 */
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { backupFolderOf } from '../compare/site.js';
import { type Draft, type Edit, STAGES } from '../files/draft.js';
import type { RowPin } from '../table/passwords.js';

/** The second added `rows`. */
const VERSION = 2;

export interface Run {
  readonly version: number;
  readonly files: readonly string[];
  readonly edits: readonly Edit[];
  /** What the site's own table had, in the rows that it was to write. */
  readonly rows: readonly RowPin[];
  /** The folders that it made, if it did. */
  readonly promptFolder: string | null;
  readonly recordingFolder: string | null;
}

export class Backup {
  private constructor(
    readonly path: string,
    readonly run: Run,
  ) {}

  /** Newest first. One that was cut short while it was being made has changed nothing, and is passed over. */
  static all(configFolder: string): Backup[] {
    const root = backupFolderOf(configFolder);
    return runNumbers(root)
      .map((number) => join(root, String(number)))
      .filter((path) => existsSync(join(path, 'run.json')))
      .map((path) => new Backup(path, readRun(join(path, 'run.json'))));
  }

  static make(
    configFolder: string,
    draft: Draft,
    made: Pick<Run, 'rows' | 'promptFolder' | 'recordingFolder'>,
  ): Backup {
    const root = backupFolderOf(configFolder);
    const path = join(root, String((runNumbers(root)[0] ?? 0) + 1));
    const keep = (name: string, bytes: Buffer | string): void => {
      mkdirSync(dirname(join(path, name)), { recursive: true, mode: 0o700 });
      writeFileSync(join(path, name), bytes, { mode: 0o600, flush: true });
    };
    const run = { version: VERSION, files: draft.files, edits: draft.edits, ...made };
    for (const [file, after] of new Map(STAGES.flatMap((stage) => [...draft.render(stage)]))) {
      const before = draft.bytesBefore(file);
      if (before) keep(join('before', file), before);
      keep(join('after', file), after);
    }
    keep('run.json', JSON.stringify(run, null, 1));
    return new Backup(path, run);
  }

  copyOf(when: 'before' | 'after', file: string): Buffer | null {
    const copy = join(this.path, when, file);
    return existsSync(copy) ? readFileSync(copy) : null;
  }

  /** As `keyOf` gives them. The PINs that it has for these are not their present holders'. */
  get reassigned(): string[] {
    const file = join(this.path, 'reassigned');
    return existsSync(file) ? readFileSync(file, 'utf8').split('\n').filter(Boolean) : [];
  }

  noteReassigned(keys: readonly string[]): void {
    appendFileSync(join(this.path, 'reassigned'), `\n${keys.join('\n')}\n`, { mode: 0o600, flush: true });
  }

  remove(): void {
    rmSync(this.path, { recursive: true });
    if (readdirSync(dirname(this.path)).length === 0) rmdirSync(dirname(this.path));
  }
}

const runNumbers = (root: string): number[] =>
  (existsSync(root) ? readdirSync(root) : [])
    .filter((name) => /^\d+$/.test(name))
    .map(Number)
    .sort((a, b) => b - a);

function readRun(file: string): Run {
  let run: Run;
  try {
    run = JSON.parse(readFileSync(file, 'utf8'));
  } catch (error) {
    // Not the parser's message, which would quote a PIN.
    throw error instanceof SyntaxError
      ? new Error(`${file} is damaged; copy the files back by hand from the folder "before" beside it`)
      : error;
  }
  if (run.version === 1) return { ...run, rows: [] };
  if (run.version !== VERSION) throw new Error(`${file} was written by a newer vmgate`);
  return run;
}
