import { setTimeout as delay } from 'node:timers/promises';

/** Waits on a condition, where `expect.poll` cannot be used. The longer it has waited, the less often it looks. */
export async function until(condition, what, timeoutMs = 40_000) {
  const began = Date.now();
  while (!(await condition())) {
    const waited = Date.now() - began;
    if (waited > timeoutMs) throw new Error(`gave up waiting for ${what}`);
    await delay(Math.min(25 + waited / 10, 200));
  }
}
