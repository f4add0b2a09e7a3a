import { pbxStatuses } from '../admin/pbxs.js';
import { deactivateLeavers } from '../admin/tasks/directory-leavers.js';
import { SCHEDULER, scheduleTask } from '../admin/tasks/scheduler.js';
import { TASKS, type Task } from '../admin/tasks/tasks.js';
import { provision } from '../branch/centre.js';
import { branchNames, resealBranches } from '../branch/registry.js';
import { resealSecondFactors } from '../postgres/factor-store.js';
import { sealHashes } from '../postgres/sealer.js';
import { BacklogWatch } from './backlog.js';
import type { Core } from './core.js';
import { repeat } from './repeat.js';

/** Starts the work that runs in the background. Returns the function that stops it. */
export function startUpkeep(core: Core): () => Promise<void> {
  const { settings, log, directory } = core;
  const stopping = new AbortController();
  const schedule = (name: string, cron: string, task: Task): (() => void) =>
    scheduleTask(core.bulkDatabase, name, cron, task, log);
  const unschedule = [
    schedule('provision-branches', settings.BRANCH_SCHEDULE, () => provisionAll(core, stopping.signal)),
    schedule('inactive-users', settings.INACTIVE_USERS_SCHEDULE, TASKS['inactive-users']),
    schedule('trim-audit', settings.TRIM_AUDIT_SCHEDULE, TASKS['trim-audit']),
  ];
  if (directory) {
    const task: Task = async (transaction) => (await deactivateLeavers(transaction, directory)).length;
    unschedule.push(schedule('directory-leavers', settings.DIRECTORY_LEAVERS_SCHEDULE, task));
  }
  const keep = (what: string, work: () => Promise<unknown>): Promise<void> => repeat(what, work, log, stopping.signal);
  const { keyring, hasher } = core.auth(log);
  const backlogs = new BacklogWatch(core);
  const loops = [
    keep('seal hashes', () =>
      Promise.all([
        sealHashes(core.database, keyring, hasher, stopping.signal),
        resealBranches(core.database, keyring),
        resealSecondFactors(core.database, keyring),
      ]),
    ),
    keep('read the backlog', () => backlogs.checkRows()),
    keep('count undelivered writes', async () => backlogs.checkMemory()),
    keep('read how the followers are', async () => core.metrics.followers(await pbxStatuses(core.pageDatabase))),
  ];
  return async () => {
    for (const stop of unschedule) stop();
    stopping.abort();
    await Promise.all(loops);
  };
}

/** Resolves to how many cycles succeeded. One branch's failure does not hold up the next. */
async function provisionAll({ centre, log }: Core, stopping: AbortSignal): Promise<number> {
  let succeeded = 0;
  for (const branch of await branchNames(centre.database)) {
    if (stopping.aborted) break;
    const { error } = await provision(centre, SCHEDULER, branch, stopping).catch((failure: Error) => ({
      error: failure.message,
    }));
    if (error) log.error({ branch, cause: error }, 'a provisioning cycle failed');
    else succeeded++;
  }
  return succeeded;
}
