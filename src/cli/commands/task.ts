import { deactivateLeavers, type LeaverOptions } from '../../admin/tasks/directory-leavers.js';
import { noteOutcome } from '../../admin/tasks/runs.js';
import { TASKS } from '../../admin/tasks/tasks.js';
import { queueReminders } from '../../mail/reminders.js';
import type { Transaction } from '../../postgres/database.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { directoryOf, LDAP } from '../../wiring/directory.js';
import { type JsonOption, print, table } from '../output.js';
import { inTransaction } from '../stores.js';

const LEAVERS = 'directory-leavers';

const COUNTED = { ...TASKS, reminders: queueReminders };
const DONE = {
  'inactive-users': 'Users marked inactive',
  reminders: 'Reminders queued',
  'trim-audit': 'Audit events removed',
} as const;

/** A run by hand that succeeds also clears the fault of a scheduled one. */
const runNow = <T>(task: string, work: (transaction: Transaction) => Promise<T>): Promise<T> =>
  inTransaction((transaction) => noteOutcome(transaction, task, null).then(() => work(transaction)));

async function runLeavers(options: JsonOption & LeaverOptions): Promise<void> {
  const directory = directoryOf(readSettings(environment(), LDAP));
  if (!directory) throw new Error('LDAP_URL is not set');
  const work = (transaction: Transaction): ReturnType<typeof deactivateLeavers> =>
    deactivateLeavers(transaction, directory, options);
  const leavers = await (options.dryRun ? inTransaction(work) : runNow(LEAVERS, work));
  const users = leavers.map(({ alias, reason }) => ({ alias, reason }));
  const count = `Users ${options.dryRun ? 'who would be ' : ''}marked inactive: ${users.length}`;
  print(options, { task: LEAVERS, count: users.length, users }, () =>
    [count, table(users.map(Object.values))].join('\n').trimEnd(),
  );
}

export async function run(
  task: keyof typeof COUNTED | typeof LEAVERS,
  options: JsonOption & LeaverOptions,
): Promise<void> {
  if (task === LEAVERS) return runLeavers(options);
  if (options.dryRun || options.force) throw new Error(`only ${LEAVERS} takes --dry-run and --force; nothing was run`);
  const count = await runNow(task, COUNTED[task]);
  print(options, { task, count }, () => `${DONE[task]}: ${count}`);
}
