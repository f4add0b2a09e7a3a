import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';

/** The loops wake together, so that the connections are left alone in between. */
const TICK_MS = 2000;

/** Does some background work again and again. Resolves when `signal` has aborted and the work has ended. */
export async function repeat(
  what: string,
  work: () => Promise<unknown>,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    await work().catch((error: unknown) => log.debug({ err: error }, `could not ${what}`));
    await delay(TICK_MS - (Date.now() % TICK_MS), null, { signal }).catch(() => {});
  }
}
