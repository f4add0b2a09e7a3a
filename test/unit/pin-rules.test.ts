import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { spell } from '../../src/policy/keypad.js';
import { DEFAULT_PIN_RULE, pinFaults } from '../../src/policy/pin-rules.js';
import { reversed } from '../../src/policy/rule.js';

const emma = { firstName: 'Emma', lastName: 'Watson', numbers: ['4071', '5820'] };
const faults = (pin, rule = {}, owner = emma) => pinFaults(pin, owner, { ...DEFAULT_PIN_RULE, ...rule });

const cases = readFileSync(new URL('../fixtures/pins.tsv', import.meta.url), 'utf8')
  .split('\n')
  .filter((line) => /^\d/.test(line))
  .map((line) => line.split('\t'));

test.each(cases)('%s: %s', (pin, expected) => {
  if (expected === 'ok') expect(faults(pin)).toEqual([]);
  else expect(faults(pin)).toContain(expected);
});

test.each([
  ['', {}, ['too_short']],
  ['７３９１５４', {}, ['not_digits']],
  ['7'.repeat(65), {}, ['too_long']],
  ['2580', { minLength: 4 }, ['keypad_line', 'common']],
  ['925806', { minLength: 4 }, ['keypad_line']],
  ['925806', {}, []],
  ['3662', { minLength: 4 }, ['name']],
  ['789321', {}, ['keypad_line', 'common']],
  ['654357', {}, ['keypad_line']],
  ['890123', {}, ['sequence']],
  ['210987', {}, ['sequence']],
  ['142536', {}, ['common']],
  ['111111', { trivialCheck: false }, []],
  ['11111', { trivialCheck: false }, ['too_short']],
])('%s under %o breaks %o', (pin, rule, expected) => {
  expect(faults(pin, rule)).toEqual(expected);
});

test.each([
  ['Zoë', '963'],
  ["O'Neil", '66345'],
  ['de la Cruz', '33522789'],
  ['Søren Groß', '7673647677'],
  ['李', ''],
])('%s is spelt %s', (name, digits) => {
  expect(spell(name)).toBe(digits);
});

test('under a tenth of all six-digit PINs are refused', () => {
  let refused = 0;
  for (let pin = 0; pin < 1e6; pin++) if (faults(String(pin).padStart(6, '0')).length > 0) refused++;
  expect(refused).toBeGreaterThan(40_000);
  expect(refused).toBeLessThan(100_000);
});

describe('properties', () => {
  const digits = (minLength, maxLength) => fc.string({ unit: fc.constantFrom(...'0123456789'), minLength, maxLength });
  const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 8500, numRuns: 500 });

  test('an extension is found anywhere, either way round', () =>
    holds(digits(0, 9), digits(2, 12), digits(0, 9), (before, number, after) => {
      const owner = { ...emma, numbers: [number] };
      expect(faults(before + number + after, {}, owner)).toContain('extension');
      expect(faults(before + reversed(number) + after, {}, owner)).toContain('reversed_extension');
    }));

  test('a repeated group is found anywhere', () =>
    holds(digits(0, 9), digits(3, 9), digits(0, 9), (before, group, after) => {
      expect(faults(before + group + group + after)).toContain('repeated_group');
    }));

  test('every run is a sequence, and none with one digit wrong', () =>
    holds(fc.nat(9), fc.integer({ min: 6, max: 64 }), fc.constantFrom(1, 9), fc.nat(), (first, length, step, at) => {
      const run = Array.from({ length }, (_, index) => (first + index * step) % 10);
      expect(faults(run.join(''))).toContain('sequence');
      expect(faults(run.with(at % length, (run[at % length] + 5) % 10).join(''))).not.toContain('sequence');
    }));

  test('the rules of shape do not care for direction', () =>
    holds(digits(6, 8), (pin) => {
      const shape = (each) => faults(each).filter((fault) => /^(repeated|few|sequence|keypad)/.test(fault));
      expect(shape(reversed(pin))).toEqual(shape(pin));
    }));

  test('whatever is accepted is 6 to 64 digits', () =>
    holds(
      fc.oneof(fc.string({ unit: 'binary' }), digits(0, 80)),
      (pin) => faults(pin).length > 0 || /^[0-9]{6,64}$/.test(pin),
    ));
});
