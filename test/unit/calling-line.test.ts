/** What a drop-in makes of its arguments, which may hold anything that a caller sent. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readCallingLine } from '../../src/ari/calling-line.js';
import { readEntryPoint } from '../../src/call/entry-point.js';
import { callerText } from '../support/caller-text.js';

/** `line` is the priority as it reads with no call to fill in its variables. */
function read(form, args, { line = '', is = 'voicemailmain', place = 'office,*97,1' } = {}) {
  const frame = [form, args.length, args[0] ?? '', args[1] ?? ''].join('\n');
  const channel = { evaluate: async () => place, log: { warn: () => {} } };
  return readCallingLine(readEntryPoint([is, '1']), frame, channel, async () => line);
}
const old = (args) => `Gosub(vmgate-voicemailmain,s,1(${args}))`;

test('a call with no entry point is at the login', () =>
  expect(readEntryPoint([])).toEqual({ is: 'login', context: null }));

test.each([
  ['mailbox', ['2001@Sales'], {}, { mailbox: '2001', context: 'Sales', vouched: false, hasStarExit: true }],
  ['mailbox', [], {}, { mailbox: null, vouched: false, isMalformed: false }],
  ['options', ['a(Friends)', '@sales'], {}, { mailbox: null, context: 'sales', mailboxOptions: 'a(Friends)' }],
  ['options', ['g(3)s', '2001'], {}, { mailbox: '2001', vouched: true, mailboxOptions: 'g(3)' }],
  ['options', ['p', '20@sales'], {}, { mailbox: null, prefix: '20', context: 'sales' }],
  ['options', ['s', '2001'], { is: 'authenticate' }, { mailbox: '2001', vouched: false, silent: true }],
  ['options', ['s', '2001', '2002'], {}, { isMalformed: true, vouched: false }],
  ['s', ['2001', 's'], { line: old(',s') }, { mailbox: '2001', vouched: true }],
  ['s', ['s2001'], { line: old('s2001') }, { mailbox: '2001', vouched: true }],
  ['s', ['p20@sales'], { line: old('p20@sales') }, { mailbox: null, prefix: '20', context: 'sales' }],
  ['s', ['2001', 's@default'], { line: old('@default') }, { vouched: false }],
  ['s', ['s2001'], { line: old('') }, { mailbox: '2001', vouched: false }],
  ['s', ['2001', 's'], { line: '' }, { mailbox: '2001', vouched: false }],
  ['s', ['2001', 's'], { line: `ExecIf(?${old(',s')}:${old('')})` }, { vouched: false }],
  ['s', ['s2001'], { line: old('s2001'), place: 'office,*1s2001,1' }, { vouched: false }],
])('the extension %s with %j and %j means %j', async (form, args, where, meaning) => {
  expect(await read(form, args, where)).toMatchObject(meaning);
});

/** However Asterisk may have split a caller's text. */
const text = fc.oneof(callerText('2001'), fc.constantFrom('s', 'p', 'sp', 'a(1)', 'g(9)', 'r', ''), fc.string());
const anyArguments = fc.array(text, { maxLength: 3 });
const SEEDED = { seed: 18, numRuns: 3000 };
const NO_OPTIONS = { vouched: false, silent: false, prefix: '', mailboxOptions: '' };

test('on a line that has no options, no text of a caller’s gives it one', async () => {
  const lines = fc.constantFrom(['mailbox', ''], ['s', old('')], ['s', old('@default')], ['s', '']);
  const applications = fc.constantFrom('voicemailmain', 'authenticate');
  await fc.assert(
    fc.asyncProperty(lines, applications, anyArguments, async ([form, line], is, args) => {
      expect(await read(form, args, { line, is })).toMatchObject(NO_OPTIONS);
    }),
    SEEDED,
  );
});

test('on a line that has options, a caller adds none and changes none', async () => {
  await fc.assert(
    fc.asyncProperty(anyArguments, async (args) => {
      const written = await read('options', ['g(3)', ...args]);
      expect(written).toMatchObject({ ...NO_OPTIONS, mailboxOptions: written.isMalformed ? '' : 'g(3)' });
      expect(await read('s', [...args, 'r'], { line: old(',r') })).toMatchObject({ vouched: false, prefix: '' });
    }),
    SEEDED,
  );
});

test('option s opens only a mailbox whose name and context are of known characters', async () => {
  await fc.assert(
    fc.asyncProperty(anyArguments, async (args) => {
      const { vouched, mailbox, context } = await read('options', ['s', ...args]);
      if (vouched) expect(`${mailbox}@${context ?? ''}`).toMatch(/^[\w.+-]+@[\w.+-]*$/);
    }),
    SEEDED,
  );
});
