import { setTimeout as delay } from 'node:timers/promises';
import { SCHEDULER, scheduleTask } from '../admin/scheduler.js';
import { TASKS } from '../admin/tasks.js';
import { provision } from '../branch/centre.js';
import { branchNames, resealBranches } from '../branch/registry.js';
import { sealHashes } from '../postgres/sealer.js';
import type { Core } from './core.js';

const SEAL_EVERY_MS = 2000;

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
  const sealing = keepSealing(core, stopping.signal);
  return async () => {
    for (const stop of unschedule) stop();
    stopping.abort();
    await sealing;
  };
}

/** Resolves to how many cycles succeeded. One branch's failure does not hold up the next. */
async function provisionAll({ centre, log }: Core, stopping: AbortSignal): Promise<number> {
  let succeeded = 0;
  for (const branch of await branchNames(centre.database)) {
    if (stopping.aborted) break;
    const { error } = await provision(centre, SCHEDULER, branch, stopping);
    if (error) log.error({ branch, cause: error }, 'a provisioning cycle failed');
    else succeeded++;
  }
  return succeeded;
}

async function keepSealing(core: Core, signal: AbortSignal): Promise<void> {
  const { keyring, hasher } = core.auth(core.log);
  while (!signal.aborted) {
    await Promise.all([
      sealHashes(core.database, keyring, hasher, signal),
      resealBranches(core.database, keyring),
    ]).catch((error: unknown) => core.log.debug({ err: error }, 'could not seal hashes'));
    await delay(SEAL_EVERY_MS, null, { signal }).catch(() => {});
  }
}
