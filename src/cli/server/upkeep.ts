import { setTimeout as delay } from 'node:timers/promises';
import { scheduleTask, TASKS } from '../../admin/tasks.js';
import { sealHashes } from '../../postgres/sealer.js';
import type { Core } from './core.js';

const SEAL_EVERY_MS = 2000;

/** Starts the work that runs in the background. Returns the function that stops it. */
export function startUpkeep(core: Core): () => Promise<void> {
  const { settings, log } = core;
  const unschedule = [
    scheduleTask(core.unhurried, 'inactive-users', settings.INACTIVE_USERS_SCHEDULE, TASKS['inactive-users'], log),
    scheduleTask(core.unhurried, 'trim-audit', settings.TRIM_AUDIT_SCHEDULE, TASKS['trim-audit'], log),
  ];
  const stopping = new AbortController();
  const sealing = keepSealing(core, stopping.signal);
  return async () => {
    for (const stop of unschedule) stop();
    stopping.abort();
    await sealing;
  };
}

async function keepSealing(core: Core, signal: AbortSignal): Promise<void> {
  const { keyring, hasher } = core.auth(core.log);
  while (!signal.aborted) {
    await sealHashes(core.database, keyring, hasher, signal).catch((error: unknown) =>
      core.log.debug({ err: error }, 'could not seal hashes'),
    );
    await delay(SEAL_EVERY_MS, null, { signal }).catch(() => {});
  }
}
