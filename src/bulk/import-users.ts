import { inviteUsers, requireMail } from '../admin/credentials/invitations.js';
import type { OneTimePin } from '../admin/credentials/pins.js';
import type { Origin } from '../auth/account.js';
import type { Hasher } from '../auth/secrets/hasher.js';
import type { Database, Transaction } from '../postgres/database.js';
import { loadCurrent } from './current.js';
import { changesOf, type Plan, planImport } from './plan.js';
import type { Reading, Remark } from './records.js';
import { dropKnownSecrets, hashSecrets } from './secrets.js';
import { writePlans } from './write.js';

export interface ImportOptions {
  readonly dryRun?: boolean;
  /** Import the good rows even if some are bad. */
  readonly skipBadRows?: boolean;
  /** Supplied secrets need not be changed at the next sign-in. */
  readonly permanent?: boolean;
  /** Put back a supplied secret that has since been changed. */
  readonly overwrite?: boolean;
  /** Users who can be mailed a link get that, and their one-time PIN is given to nobody. */
  readonly invite?: boolean;
  readonly origin: Origin;
  /** Runs before the commit, so that no PIN takes effect without having been handed over. */
  deliver(pins: readonly OneTimePin[]): void;
  onProgress?(stage: string, done: number, total: number): void;
}

export interface ImportReport {
  /** False for a dry run, and when bad rows stopped it. `changes` then says what the good rows would have done. */
  readonly applied: boolean;
  readonly changes: readonly {
    line: number;
    extension: string | null;
    alias: string;
    action: 'create' | 'update';
    fields: string[];
  }[];
  readonly unchanged: number;
  readonly invited: number;
  readonly errors: readonly Remark[];
  readonly warnings: readonly Remark[];
  /** Why there was nothing to do, where that is a fault of the file's. */
  readonly nothing_to_do: string | null;
}

/** Thrown within a transaction to undo it. */
class Undo extends Error {}

/** Imports all of the rows or none. They are first written and undone, so bad rows show before any slow hashing. */
export async function importUsers(
  database: Database,
  hasher: Hasher,
  reading: Reading,
  options: ImportOptions,
): Promise<ImportReport> {
  const { errors, warnings } = reading;
  const progress = (stage: string, total: number) => (done: number) => options.onProgress?.(stage, done, total);
  const stopped = (): boolean => errors.length > 0 && !options.skipBadRows;
  if (options.invite) await requireMail(database);
  let invited = new Set<string>();
  let plans = planImport(reading, await loadCurrent(database, reading.records), options.permanent ?? false);

  const write = (stage: string, beforeCommit: (transaction: Transaction) => Promise<boolean>): Promise<boolean> =>
    database
      .transaction(options.origin, async (transaction) => {
        plans = await writePlans(transaction, plans, errors, progress(stage, plans.length));
        if (!(await beforeCommit(transaction))) throw new Undo();
        return true;
      })
      .catch((error: unknown) => (error instanceof Undo ? false : Promise.reject(error)));

  await write('Checking', async () => false);
  let applied = false;
  if (options.dryRun || !stopped()) {
    await dropKnownSecrets(hasher, plans, options.overwrite ?? false, warnings, progress('Comparing', plans.length));
  }
  if (!options.dryRun && !stopped()) {
    const pins = await hashSecrets(hasher, plans, progress('Hashing', plans.length));
    applied = await write('Writing', async (transaction) => {
      if (stopped()) return false;
      const needing = plans.filter((plan) => pins.has(plan));
      if (options.invite)
        invited = await inviteUsers(
          transaction,
          needing.map(({ id }) => id),
        );
      const made = needing.filter(({ id }) => !invited.has(id));
      if (made.length > 0)
        options.deliver(
          made.map((plan) => ({ extension: plan.mailbox ?? '', alias: plan.alias, pin: pins.get(plan) ?? '' })),
        );
      return true;
    });
  }

  const changes = plans.map(summarise).filter(({ fields }) => fields.length > 0);
  const byPlace = (a: Remark, b: Remark): number => a.file.localeCompare(b.file) || a.line - b.line;
  return {
    applied,
    changes,
    unchanged: plans.length - changes.length,
    invited: invited.size,
    errors: errors.sort(byPlace),
    warnings: warnings.sort(byPlace),
    nothing_to_do: changes.length === 0 && errors.length === 0 ? reading.idle : null,
  };
}

function summarise(plan: Plan): ImportReport['changes'][number] {
  const { line, mailbox: extension, alias, creation } = plan;
  return { line, extension, alias, action: creation ? 'create' : 'update', fields: changesOf(plan) };
}

/** One line, such as "3 to create, 1 to update, 40 unchanged". */
export function tallyOf({ applied, changes, unchanged, invited }: ImportReport): string {
  const created = changes.filter(({ action }) => action === 'create').length;
  const [create, update] = applied ? ['created', 'updated'] : ['to create', 'to update'];
  return `${created} ${create}, ${changes.length - created} ${update}, ${unchanged} unchanged${invited > 0 ? `, ${invited} invited` : ''}`;
}
