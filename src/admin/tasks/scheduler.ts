import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Origin } from '../../auth/account.js';
import type { Database } from '../../postgres/database.js';
import { nextTime } from './next-time.js';
import { claimRun, expectRun, lastRun, noteOutcome } from './runs.js';
import type { Task } from './tasks.js';

export const SCHEDULER: Origin = { interface: 'task', source: null };

/** No sleep is longer, as the clock may be set, or the machine suspended, meanwhile. */
const LOOK_MS = 60_000;
const RETRY_MS = 5 * 60_000;

/**
 * Runs a task whenever its cron expression has been due since its last run, however long ago. So neither a pause nor a
 * stopped server loses a run. Returns the function that stops it.
 */
export function scheduleTask(
  database: Database,
  name: string,
  cron: string,
  task: Task,
  parentLog: Logger,
): () => void {
  const log = parentLog.child({ task: name });
  const stopping = new AbortController();
  const { signal } = stopping;

  /** Resolves to when to look again. */
  const runIfDue = async (): Promise<number> => {
    const now = new Date();
    const due = nextTime(cron, await lastRun(database, name, now));
    await expectRun(database, name, due);
    if (!due || due > now) return due?.getTime() ?? Number.POSITIVE_INFINITY;
    const count = await database.transaction(SCHEDULER, async (transaction) =>
      (await claimRun(transaction, name, due, now)) ? task(transaction) : null,
    );
    if (count !== null) log.info({ count }, 'ran a scheduled task');
    return 0;
  };
  const fail = async (error: Error): Promise<number> => {
    if (!signal.aborted) log.error({ err: error }, 'a scheduled task failed');
    await noteOutcome(database, name, error.message).catch(() => {});
    return Math.min(Date.now() + RETRY_MS, nextTime(cron, new Date())?.getTime() ?? Number.POSITIVE_INFINITY);
  };
  const run = async (): Promise<void> => {
    for (let next = 0; !signal.aborted; ) {
      if (Date.now() >= next) next = await runIfDue().catch(fail);
      else await delay(Math.min(next - Date.now(), LOOK_MS), null, { signal }).catch(() => {});
    }
  };
  void run();
  return () => stopping.abort();
}
