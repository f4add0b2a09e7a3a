/** Real calls that put arbitrary text into all that a caller controls, and the lines and faults that adoption names. */
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { callerText, knownTricks } from '../support/caller-text.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { PIN } from '../support/stores.js';

const encoded = (text) => Buffer.from(text).toString('hex').replace(/../g, '%$&');
const quoted = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** Each is a variable that a dialplan passes on, and the call that fills it with some text. */
const SOURCES = [
  ['${CALLERID(num)}', (line, text) => [encoded(text), line]],
  ['${CALLERID(name)}', (line, text) => ['700', line, [`P-Asserted-Identity: ${quoted(text)} <sip:700@127.0.0.1>`]]],
  ['${EXTEN:3}', (line, text) => ['700', line + encoded(text)]],
  ['${CALLERID(rdnis)}', (line, text) => ['700', line, [`Diversion: <sip:${encoded(text)}@127.0.0.1>`]]],
  ['${PJSIP_HEADER(read,X-Box)}', (line, text) => ['700', line, [`X-Box: ${text}`]]],
];

/** The lines `*K0` to `*K4`, one for each source. */
const lines = (kind, call) =>
  SOURCES.map(([variable], index) => `exten => _*${kind}${index}!,1,${call(variable)}\n same => n,Hangup()\n`).join('');

const pbx = new DebianPbx();
beforeAll(() =>
  pbx.start(
    {
      'voicemail.conf': `\n[default]\n2001 => ${PIN},Sam Sample\n2002 => ${PIN},Pat Jones\n`,
      'extensions.conf': `\n[office]\n${lines(1, (box) => `VoiceMailMain(${box})`)}${lines(2, (box) => `VoiceMailMain(${box}@default,g(3))`)}`,
    },
    () => {
      pbx.edit('pjsip.conf', /^context = office$/m, 'context = office\ntrust_id_inbound = yes');
      for (const sample of ['extensions.ael', 'extensions.lua']) rmSync(pbx.path(sample));
    },
  ),
);
afterAll(() => pbx.stop());

async function firstWords(...call) {
  const phone = await pbx.dial(...call);
  const words = await phone.hearOneOf('vm-youhave', 'password', 'mailbox');
  await phone.hangUp();
  return words;
}

/** Resolves to the calls that reached a mailbox. */
async function thoseThatGetIn(kind, textsFor) {
  const opened = [];
  for (const [index, [variable, callWith]] of SOURCES.entries()) {
    const texts = textsFor(index);
    const heard = await Promise.all(texts.map((text) => firstWords(...callWith(`*${kind}${index}`, text))));
    opened.push(...texts.filter((_, at) => heard[at] === 'vm-youhave').map((text) => [variable, text]));
  }
  return opened;
}
const arbitrary = (seed, numRuns) => fc.sample(callerText('2001'), { seed, numRuns });

test('on plain Asterisk, each source opens a mailbox without its PIN', async () => {
  const opened = await thoseThatGetIn(1, () => ['s2001']);
  expect(opened.map(([variable]) => variable)).toEqual(SOURCES.map(([variable]) => variable));
});

test('if a test call cannot reach a mailbox, adopt puts everything back', async () => {
  await pbx.launchNode();
  const before = pbx.read('extensions.conf');
  pbx.append('extensions.conf', '[vmgate-leave]\nexten => _X.,1,Hangup()\n');
  const broken = pbx.snapshot();
  const { code, stderr } = await pbx.adopt();
  expect(stderr).toMatch(/a test call for \d+@\w+ was signed in, but not handed over.*\nEverything has been put back/);
  expect([code, pbx.snapshot()]).toEqual([1, broken]);
  writeFileSync(pbx.path('extensions.conf'), before);
  await pbx.cli('dialplan reload');
});

test('on adopted lines, none gets in', async () => {
  expect(await pbx.adopt()).toMatchObject({ code: 0 });
  expect(await thoseThatGetIn(1, (index) => [...knownTricks('2001'), ...arbitrary(index, 2)])).toEqual([]);
  expect(await thoseThatGetIn(2, (index) => arbitrary(10 + index, 3))).toEqual([]);
});

test('nor on lines that are written by hand for the extension s, where a literal s still needs no PIN', async () => {
  const byHand = (args) => `Gosub(vmgate-voicemailmain,s,1(${args}))`;
  pbx.append('extensions.conf', `[office]\n${lines(3, byHand)}exten => *40,1,${byHand('${CALLERID(num)},s')}\n`);
  await pbx.cli('dialplan reload');
  expect(await thoseThatGetIn(3, (index) => [...knownTricks('2001'), ...arbitrary(20 + index, 2)])).toEqual([]);
  expect(await pbx.events('2001')).toEqual([]);
  expect(await firstWords('2002', '*40')).toBe('vm-youhave');
});

test('options that cannot be seen in the text ask for the PIN, and adopt and doctor say what to write', async () => {
  writeFileSync(join(pbx.root, 'agi/in.sh'), '#!/bin/sh\necho GOSUB vmgate-voicemailmain s 1 2002,s\n', {
    mode: 0o755,
  });
  pbx.append(
    'extensions.conf',
    'exten => *41,1,Set(HOW=s)\n same => n,Gosub(vmgate-voicemailmain,s,1(2002,${HOW}))\nexten => *42,1,AGI(in.sh)\n',
  );
  await pbx.cli('dialplan reload');
  expect(await firstWords('2002', '*41')).toBe('password');
  const named = [
    /office,\*41,2 .*options come from a variable.*Gosub\(vmgate-voicemailmain,options,1\(s,2002\)\)/,
    /in\.sh:2: .*GOSUB vmgate-voicemailmain options 1 OPTIONS,MAILBOX/,
  ];
  const [faults, { stdout }] = await Promise.all([pbx.faults(), pbx.adopt(['--dry-run'])]);
  expect(faults).toEqual(named.map((line) => expect.stringMatching(line)));
  for (const line of named) expect(stdout.replaceAll('\n    ', ' ')).toMatch(line);
});

test('the doctor sees that a test call no longer reaches a mailbox', async () => {
  pbx.append('extensions.conf', '[vmgate-leave]\nexten => _X.,1,Hangup()\n');
  await pbx.cli('dialplan reload');
  expect(await pbx.faults()).toContainEqual(expect.stringMatching(/^hand-over: .*so nobody can sign in/));
});
