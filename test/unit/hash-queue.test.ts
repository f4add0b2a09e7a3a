import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { HashQueue } from '../../src/auth/secrets/hash-queue.js';

const SLOTS = 2 * availableParallelism();

test('queues take turns, however many hashes one of them has', async () => {
  const [scripts, callers] = [new HashQueue(), new HashQueue()];
  let started = '';
  const ask = (queue, name, count) =>
    Array.from({ length: count }, () =>
      queue.run(() => {
        started += name;
        return nextTurn();
      }),
    );
  const crowd = ask(scripts, 's', SLOTS + 50);
  expect([scripts.isBusy, scripts.delayMs > 0, callers.isBusy, callers.delayMs]).toEqual([true, true, false, 0]);
  await Promise.all([...crowd, ...ask(callers, 'c', 3)]);
  expect(started).toBe(`${'s'.repeat(SLOTS)}scscsc${'s'.repeat(47)}`);
  expect([scripts.isBusy, scripts.delayMs]).toEqual([false, 0]);
});

test('a hash that fails gives up its place', async () => {
  const queue = new HashQueue();
  const failing = Array.from({ length: 2 * SLOTS }, () => queue.run(() => Promise.reject(new Error('damaged'))));
  expect(new Set((await Promise.allSettled(failing)).map(({ status }) => status))).toEqual(new Set(['rejected']));
  expect(await queue.run(async () => 'done')).toBe('done');
});
