/** An upgrade replaces vmgate-dialplan.conf under callers, who leave an application for the next priority by number. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const dialplan = readFileSync(new URL('../../asterisk-config/vmgate-dialplan.conf', import.meta.url), 'utf8');

/** The applications of a context's first extension. Priority 1 is at index 0. */
function applications(context) {
  const [, extension] = dialplan.split(`\n[${context}]\n`)[1].split(/^exten => /m);
  const found = [];
  for (const [, priority, name] of extension.matchAll(/^(?:\S+,| same => )(n|\d+)(?:\(\w+\))?,(\w+)\(/gm))
    found[priority === 'n' ? found.length : priority - 1] = name;
  return found;
}

// Rows are only ever added.
test.each([
  ['vmgate-leave', 4, 'VoiceMailMain under fc75c88', 'Return'],
  ['vmgate-leave', 8, 'VoiceMailMain, or under fc75c88 the thanks of VMAuthenticate', 'Return'],
  ['vmgate-mailbox', 4, 'VoiceMailMain', 'Hangup'],
  ['vmgate-login', 9, 'Stasis', 'Goto'],
])('a caller at %s priority %i, in %s, goes on to %s', (context, priority, _what, next) => {
  expect(applications(context)[priority]).toBe(next);
});

test('VoiceMailMain is only at priorities that have a row above', () => {
  const at = (context) => applications(context).flatMap((name, index) => (name === 'VoiceMailMain' ? index + 1 : []));
  expect([at('vmgate-leave'), at('vmgate-mailbox')]).toEqual([[8], [4]]);
});
