import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { LoadShedder } from '../../src/call/load-shedder.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => void vi.useRealTimers());

/** Promises settle before the clock moves, and again after. */
async function aMillisecond() {
  await null;
  vi.advanceTimersByTime(1);
  await null;
}

/**
 * Offers calls for 20 s, as the dialplan does: none while the node is full. Each stream is [milliseconds apart, caller
 * ID at a time]. `delay` is how slow Asterisk is, always or at a time.
 * Resolves to each stream's calls that were taken: when, and their wait.
 */
async function offer({ ceiling = 1000, delay = 1 }, ...streams) {
  const shedder = new LoadShedder({ ceiling, initial: 36 });
  const taken = streams.map(() => []);
  let full = false;
  // The fake clock searches all of its timers at every step, so calls do not end by one.
  const signingIn = [];
  for (let now = 0; now < 20_000; now++, await aMillisecond()) {
    while (signingIn[0]?.until <= now) signingIn.shift().ticket.release();
    if (now % 10 === 0) shedder.measure(typeof delay === 'number' ? delay : delay(now));
    if (full && now % 50 === 0) full = shedder.isFull();
    for (const [index, [gap, callerId]] of streams.entries()) {
      const ticket = now % gap === 0 && !full && shedder.enqueue(callerId(now));
      if (!ticket) continue;
      full = shedder.isFull();
      const began = performance.now();
      ticket.turn.then(() => {
        taken[index].push({ at: now, wait: performance.now() - began });
        signingIn.push({ ticket, until: now + 2500 });
      });
    }
  }
  await vi.advanceTimersByTimeAsync(5000);
  return taken;
}
const inLastSeconds = (calls) => calls.filter(({ at }) => at >= 15_000).length / 5;

test('calls that the machine keeps up with are all taken, without a wait', async () => {
  const [calls] = await offer({ delay: 5 }, [33, String]);
  expect([calls.length, Math.max(...calls.map(({ wait }) => wait))]).toEqual([607, 0]);
});

test('a machine that is slow for two seconds turns nobody away', async () => {
  const [calls] = await offer({ delay: (now) => (now > 6000 && now < 8000 ? 11 : 1.4) }, [33, String]);
  expect(calls).toHaveLength(607);
});

test('soon after a stall, every call is taken again', async () => {
  const [calls] = await offer({ delay: (now) => (now > 4000 && now < 5000 ? 200 : 1) }, [33, String]);
  expect(inLastSeconds(calls)).toBeGreaterThanOrEqual(30);
});

test('forty at once from one number are all taken, and spread out', async () => {
  const shedder = new LoadShedder({ ceiling: 1000, initial: 36 });
  let started = 0;
  for (let count = 0; count < 40; count++) shedder.enqueue('1001').turn.then(() => started++);
  await vi.advanceTimersByTimeAsync(0);
  expect(started).toBeLessThan(10);
  await vi.advanceTimersByTimeAsync(2000);
  expect(started).toBe(40);
});

test('in an overload, a quick machine takes more calls than a slow one, and no queue stands', async () => {
  const [[quick], [slow]] = [await offer({ delay: 1 }, [10, String]), await offer({ delay: 50 }, [10, String])];
  expect(inLastSeconds(quick)).toBeGreaterThan(30);
  expect(inLastSeconds(slow)).toBeLessThan(12);
  expect(inLastSeconds(slow)).toBeGreaterThan(9);
  expect(Math.max(...slow.filter(({ at }) => at > 8000).map(({ wait }) => wait))).toBeLessThan(400);
});

test('the ceiling holds however quick the machine is', async () => {
  const [calls] = await offer({ ceiling: 10 }, [10, String]);
  expect(Math.round(inLastSeconds(calls))).toBe(10);
});

test('one number’s flood leaves room for the others', async () => {
  expect((await offer({ delay: 5 }, [5, () => 'flood'], [125, String]))[1]).toHaveLength(160);
});
