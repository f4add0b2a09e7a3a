import { expect, test } from 'vitest';
import { Admission } from '../../src/call/admission.js';

/** Offers calls for 20 s to a limit of 25 a second. Each stream is [milliseconds apart, caller ID at a time]. */
function offer(...streams) {
  let now = 0;
  const admission = new Admission(25, () => now);
  const waits = streams.map(() => []);
  for (; now < 20_000; now++) {
    for (const [index, [gap, callerId]] of streams.entries())
      if (now % gap === 0 && admission.admits(callerId(now))) waits[index].push(admission.turnMs());
  }
  return waits;
}

test('calls at the rate are all taken, without a wait', () => {
  expect(offer([40, String])).toEqual([Array(500).fill(0)]);
});

test('forty at once from one number are all taken, and spread out', () => {
  const admission = new Admission(25, () => 0);
  const waits = Array.from({ length: 40 }, () => admission.admits('1001') && admission.turnMs());
  expect([waits[0], waits[5], waits[39]]).toEqual([0, 0, 1360]);
});

test('under three times the rate, fewer are taken to pay for the refusals, and no queue stands', () => {
  const [waits] = offer([13, String]);
  expect(waits.length).toBeGreaterThan(200);
  expect(waits.length).toBeLessThan(300);
  expect(Math.max(...waits)).toBeLessThan(2000);
  expect(Math.max(...waits.slice(120))).toBe(0);
});

test('one number’s flood leaves room for the others', () => {
  expect(offer([5, () => 'flood'], [125, String])[1]).toHaveLength(160);
});
