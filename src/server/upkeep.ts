import { setTimeout as delay } from 'node:timers/promises';
import { pbxStatuses } from '../admin/pbxs.js';
import { SCHEDULER, scheduleTask } from '../admin/scheduler.js';
import { TASKS } from '../admin/tasks.js';
import { provision } from '../branch/centre.js';
import { branchNames, resealBranches } from '../branch/registry.js';
import { sealHashes } from '../postgres/sealer.js';
import { BacklogWatch } from './backlog.js';
import type { Core } from './core.js';

/** The loops wake together, so that the connections are left alone in between. */
const TICK_MS = 2000;

/** Starts the work that runs in the background. Returns the function that stops it. */
export function startUpkeep(core: Core): () => Promise<void> {
  const { settings, log } = core;
  const stopping = new AbortController();
  const unschedule = [
    scheduleTask(
      core.bulkDatabase,
      'provision-branches',
      settings.BRANCH_SCHEDULE,
      () => provisionAll(core, stopping.signal),
      log,
    ),
    scheduleTask(core.bulkDatabase, 'inactive-users', settings.INACTIVE_USERS_SCHEDULE, TASKS['inactive-users'], log),
    scheduleTask(core.bulkDatabase, 'trim-audit', settings.TRIM_AUDIT_SCHEDULE, TASKS['trim-audit'], log),
  ];
  const repeat = async (what: string, work: () => Promise<unknown>): Promise<void> => {
    while (!stopping.signal.aborted) {
      await work().catch((error: unknown) => log.debug({ err: error }, `could not ${what}`));
      await delay(TICK_MS - (Date.now() % TICK_MS), null, { signal: stopping.signal }).catch(() => {});
    }
  };
  const { keyring, hasher } = core.auth(log);
  const backlogs = new BacklogWatch(core);
  const loops = [
    repeat('seal hashes', () =>
      Promise.all([
        sealHashes(core.database, keyring, hasher, stopping.signal),
        resealBranches(core.database, keyring),
      ]),
    ),
    repeat('read the backlog', () => backlogs.checkRows()),
    repeat('count undelivered writes', async () => backlogs.checkMemory()),
    repeat('read how the followers are', async () => core.metrics.followers(await pbxStatuses(core.pageDatabase))),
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
