import { schedule } from 'node-cron';
import type { Logger } from 'pino';
import type { Origin } from '../auth/account.js';
import type { Database } from '../postgres/database.js';
import type { Task } from './tasks.js';

export const SCHEDULER: Origin = { interface: 'task', source: null };

/** Every node tries; the row lets one through for each time that the task is due. Null for the others. */
function runOnce(database: Database, name: string, due: Date, task: Task): Promise<number | null> {
  return database.transaction(SCHEDULER, async (transaction) => {
    const claimed = await transaction.query(
      `INSERT INTO vmgate._task_runs AS r VALUES ($1, date_trunc('second', $2::timestamptz))
       ON CONFLICT (task) DO UPDATE SET due = excluded.due WHERE r.due < excluded.due RETURNING 1`,
      [name, due],
    );
    return claimed.length > 0 ? task(transaction) : null;
  });
}

/** Runs a task on a cron schedule. Returns the function that stops it. */
export function scheduleTask(
  database: Database,
  name: string,
  cron: string,
  task: Task,
  parentLog: Logger,
): () => void {
  const log = parentLog.child({ task: name });
  const run = async ({ date }: { date: Date }): Promise<void> => {
    try {
      const count = await runOnce(database, name, date, task);
      if (count !== null) log.info({ count }, 'ran a scheduled task');
    } catch (error) {
      log.error({ err: error }, 'a scheduled task failed');
    }
  };
  // By default node-cron writes its own lines among the JSON ones.
  const say = (message: string | Error): void => log.debug(String(message));
  const job = schedule(cron, run, { noOverlap: true, logger: { info: say, warn: say, error: say, debug: say } });
  return () => void job.destroy();
}
