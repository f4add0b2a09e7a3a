import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CommandParser, MAX_COMMAND_BYTES, parsePlain } from '../../src/imap/parser.js';

/** All that the parser makes of `bytes`, fed in pieces of the given sizes in turn. */
function parse(input, sizes = [Infinity]) {
  const [bytes, parser, results] = [Buffer.from(input), new CommandParser(), []];
  for (let at = 0, turn = 0; at < bytes.length; at += sizes[turn++ % sizes.length]) {
    parser.feed(bytes.subarray(at, at + sizes[turn % sizes.length]));
    for (let parsed = parser.next(); parsed; parsed = parser.next()) {
      results.push(parsed);
      if (parsed.is === 'fatal') return results;
    }
  }
  return results;
}
const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 3501, numRuns: 1000 });
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

const text = fc.string({
  unit: fc.oneof(fc.constantFrom(...'"\\{}+1 \r\n('), fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 })),
  maxLength: 12,
});
const argument = fc.oneof(
  fc.stringMatching(/^[\w.@!\]-]{1,9}$/).map((value) => ({ value, wire: value })),
  text
    .filter((value) => !/[\r\n\0]/.test(value))
    .map((value) => ({ value, wire: `"${value.replace(/["\\]/g, '\\$&')}"` })),
  fc
    .tuple(text, fc.boolean())
    .map(([value, asks]) => ({ value, asks, wire: `{${Buffer.byteLength(value)}${asks ? '' : '+'}}\r\n${value}` })),
);
const command = fc.record({
  tag: fc.stringMatching(/^[\w.]{1,6}$/),
  name: fc.constantFrom('login', 'NOOP'),
  args: fc.array(argument, { maxLength: 3 }),
});
const wireOf = ({ tag, name, args }) => `${[tag, name, ...args.map(({ wire }) => wire)].join(' ')}\r\n`;

test('commands are read back exactly, in any form and split at any byte', () =>
  holds(fc.array(command, { maxLength: 3 }), sizes, (commands, pieces) => {
    const expected = commands.flatMap(({ tag, name, args }) => [
      ...args.filter(({ asks }) => asks).map(() => ({ is: 'continue' })),
      { is: 'command', tag, name: name.toUpperCase(), args: args.map(({ value }) => value) },
    ]);
    for (const each of [pieces, [1]]) expect(parse(commands.map(wireOf).join(''), each)).toEqual(expected);
  }));

test('any bytes at all are read the same however they are split', () => {
  const fragment = fc.oneof(
    fc
      .constantFrom('a LOGIN ', '{3}', '{2+}', '{9999}', '{5000+}', '\r\n', '\n', '"', ' ', 'x'.repeat(3000))
      .map(Buffer.from),
    fc.uint8Array({ maxLength: 4 }),
  );
  holds(
    fc.array(fragment, { maxLength: 30 }).map((parts) => Buffer.concat(parts)),
    sizes,
    (bytes, pieces) => {
      expect(parse(bytes, pieces)).toEqual(parse(bytes));
    },
  );
});

test('what follows a command is handed back untouched', () =>
  holds(command, fc.uint8Array(), (first, rest) => {
    const parser = new CommandParser();
    parser.feed(Buffer.concat([Buffer.from(wireOf(first)), rest]));
    while (parser.next().is === 'continue');
    expect(parser.takeRest()).toEqual(Buffer.from(rest));
  }));

test.each([
  ['a LOGIN "open b\r\n', { is: 'command', args: null }],
  ['a LOGIN x  y\r\n', { is: 'command', args: null }],
  ['a LOGIN "x\\n" y\r\n', { is: 'command', args: null }],
  ['a LOGIN x{1+}\r\ny\r\n', { is: 'command', args: null }],
  ['a ID ("name" NIL)\r\n', { is: 'command', name: 'ID', args: null }],
  ['\r\n', { is: 'bad', tag: '*' }],
  ['secret\r\n', { is: 'bad', tag: '*' }],
  ['+ LOGIN x y\r\n', { is: 'bad', tag: '*' }],
  ['a 123\r\n', { is: 'bad', tag: 'a' }],
  ['a LOGIN {4097}\r\n', { is: 'bad', tag: 'a' }],
  ['a LOGIN {99999999999999999999999+}\r\n', { is: 'fatal' }],
  ['x'.repeat(MAX_COMMAND_BYTES), { is: 'fatal' }],
  [`a ID${` {4000+}\r\n${'x'.repeat(4000)}`.repeat(3)}\r\n`, { is: 'fatal' }],
])('case %# is not taken for a good command', (input, expected) => {
  expect(parse(input)).toMatchObject([expected]);
});

test('a PLAIN response has three parts, in strict base64', () => {
  expect(parsePlain(btoa('\0sam\0pw'))).toEqual({ identity: '', alias: 'sam', password: 'pw' });
  for (const response of ['=', '*', btoa('sam\0pw'), btoa('\0\0pw'), btoa('\0sam\0p\0w'), ` ${btoa('\0sam\0pw')}`])
    expect(parsePlain(response)).toBeNull();
});
