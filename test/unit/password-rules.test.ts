import { expect, test } from 'vitest';
import { passwordFaults } from '../../src/policy/password-rules.js';

const emma = { alias: 'EWatson', firstName: 'Emma', lastName: 'Watson', numbers: ['4071', '5820'] };
const RULE = { minLength: 8, minChangedCharacters: 3, trivialCheck: true };

test.each([
  ['Plum-tree-9', []],
  ['Žluť koník', []],
  ['Plum-9', ['too_short']],
  ['', ['too_short']],
  ['Plum-tree-9'.repeat(24), ['too_long']],
  ['plumtree99', ['few_classes']],
  ['x-ewaTSON-9', ['alias']],
  ['x-NOSTAWE-9', ['alias']],
  ['x-ｅｗａｔｓｏｎ-9', ['alias']],
  ['Plum-5820', ['extension']],
  ['Plummmm-9', ['repeated_character']],
  ['Plummm-9', []],
  ['789:;<=>?@A', ['sequence']],
  ['hGfEdCbA', ['few_classes', 'sequence']],
  ['Password1', ['common']],
])('%s breaks %o', (password, faults) => {
  expect(passwordFaults(password, emma, RULE)).toEqual(faults);
});

test('changed characters are an edit distance, after normalisation', () => {
  const after = (password) => passwordFaults(password, emma, RULE, 'Plum-tre\u0301e-9');
  expect([after('xPlum-trée-8'), after('xyPlum-trée-8')]).toEqual([['too_similar'], []]);
});

test('without the trivial check only length counts', () => {
  expect(passwordFaults('password', emma, { ...RULE, trivialCheck: false })).toEqual([]);
});
