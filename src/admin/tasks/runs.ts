/** What is on record of each scheduled task's runs. */
import { only, type Queryable, type Transaction } from '../../postgres/database.js';

export interface TroubledTask {
  readonly task: string;
  /** An ISO time. */
  readonly dueAt: string;
  /** Null if it has not been tried. */
  readonly error: string | null;
}

/** A task that is new counts as having run now. */
export async function lastRun(database: Queryable, task: string, now: Date): Promise<Date> {
  await database.query('INSERT INTO vmgate._task_runs (task, due) VALUES ($1, $2) ON CONFLICT DO NOTHING', [task, now]);
  return only(await database.query<{ due: Date }>('SELECT due FROM vmgate._task_runs WHERE task = $1', [task])).due;
}

export async function expectRun(database: Queryable, task: string, at: Date | null): Promise<void> {
  const update = 'UPDATE vmgate._task_runs SET next_due = $2 WHERE task = $1 AND next_due IS DISTINCT FROM $2';
  await database.query(update, [task, at]);
}

/** Every node tries; the row lets one through for each time that the task is due. */
export async function claimRun(transaction: Transaction, task: string, due: Date, now: Date): Promise<boolean> {
  const claim = 'UPDATE vmgate._task_runs SET due = $3, last_error = NULL WHERE task = $1 AND due < $2 RETURNING 1';
  return (await transaction.query(claim, [task, due, now])).length > 0;
}

export async function noteOutcome(database: Queryable, task: string, error: string | null): Promise<void> {
  await database.query('UPDATE vmgate._task_runs SET last_error = $2 WHERE task = $1', [task, error]);
}

/** Those that failed, or are a quarter of an hour overdue. One for a feature that is no longer used is left out. */
export const troubledTasks = (database: Queryable): Promise<TroubledTask[]> =>
  database.query<TroubledTask>(`
    SELECT task, to_json(next_due) AS "dueAt", last_error AS error FROM vmgate._task_runs
    WHERE (last_error IS NOT NULL OR next_due < now() - interval '15 minutes') AND CASE task
      WHEN 'reminders' THEN vmgate._mail_is_on(false)
      WHEN 'directory-leavers' THEN EXISTS (SELECT FROM vmgate.users WHERE directory) ELSE true END
    ORDER BY task`);
