import { expect, test } from 'vitest';
import { readCallerId } from '../../src/policy/caller-id.js';
import { DAY_MS } from '../../src/policy/rule.js';
import { isInactive, isTooSoonToChange, standingOf } from '../../src/policy/standing.js';

const rule = { expiresAfterMs: 180 * DAY_MS, expiryWarningMs: 15 * DAY_MS, minAgeMs: DAY_MS };
const credential = (changes = {}) => ({
  rule,
  mustChange: false,
  doesNotExpire: false,
  changedAt: 0,
  ownChangeAt: 0,
  ...changes,
});

test.each([
  [164.9, {}, { is: 'good' }],
  [165, {}, { is: 'expiring', days: 15 }],
  [179.9, {}, { is: 'expiring', days: 1 }],
  [180, {}, { is: 'expired' }],
  [999, { doesNotExpire: true }, { is: 'good' }],
  [999, { rule: { ...rule, expiresAfterMs: null } }, { is: 'good' }],
  [0, { mustChange: true, doesNotExpire: true }, { is: 'must_change' }],
])('after %d days, with %o: %o', (days, changes, standing) => {
  expect(standingOf(credential(changes), days * DAY_MS)).toEqual(standing);
});

test('the minimum age counts from the user’s own change, and a forced change is exempt', () => {
  expect(isTooSoonToChange(credential(), DAY_MS - 1)).toBe(true);
  expect(isTooSoonToChange(credential(), DAY_MS)).toBe(false);
  expect(isTooSoonToChange(credential({ ownChangeAt: null }), 1)).toBe(false);
  expect(isTooSoonToChange(credential({ mustChange: true }), 1)).toBe(false);
  expect(isTooSoonToChange(credential({ changedAt: -200 * DAY_MS }), 1)).toBe(false);
});

test('a user is inactive when marked so, or idle for longer than the limit', () => {
  expect(isInactive({ active: false, idleSince: 0 }, 0, 0)).toBe(true);
  expect(isInactive({ active: true, idleSince: 0 }, 0, 999 * DAY_MS)).toBe(false);
  expect(isInactive({ active: true, idleSince: 0 }, 30, 30 * DAY_MS)).toBe(false);
  expect(isInactive({ active: true, idleSince: 0 }, 30, 30 * DAY_MS + 1)).toBe(true);
});

test.each([
  ['1', ['+12025550143', '12025550143', '2025550143', '(202) 555-0143'], '+12025550143', '2025550143'],
  ['44', ['+442079460123', '442079460123', '02079460123', '00442079460123'], '+442079460123', '02079460123'],
])('in country %s, %o are one number', (country, forms, canonical, national) => {
  for (const form of forms) {
    expect(readCallerId(form, country)).toEqual({
      canonical,
      spellings: expect.arrayContaining([canonical.slice(1), national]),
    });
  }
});

test('extensions stay as written, and foreign numbers get no national spelling', () => {
  expect(readCallerId('0123', '1')).toEqual({ canonical: '0123', spellings: ['0123'] });
  expect(readCallerId('+442079460123', '1').spellings).toEqual(['442079460123']);
  expect(readCallerId('2025550143', '999').spellings).toContain('2025550143');
  expect(readCallerId("bob';--", '1')).toEqual({ canonical: 'bob__', spellings: [] });
});

test.each(['', 'anonymous', 'Unknown', 'Restricted', '0000000000'])('"%s" is withheld', (callerId) => {
  expect(readCallerId(callerId, '1')).toBeNull();
});
