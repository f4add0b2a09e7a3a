import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { VoicemailConf } from '../../src/ari/voicemail-conf.js';
import { playlistOf } from '../../src/call/voice.js';
import { CALL_SETTINGS, voicemailSettingsFrom } from '../../src/call/voicemail-settings.js';
import { parseCallFile, readCallFiles } from '../../src/pbx/compare/call-files.js';
import { compareSettings, SIGN_IN_SETTINGS } from '../../src/pbx/compare/settings.js';
import { readVoicemail } from '../../src/pbx/files/voicemail.js';
import { scratch } from '../support/command.js';

const RULES = [
  { name: 'staff', minLength: 6 },
  { name: 'board', minLength: 10 },
];

/** Each difference: its change if it is carried over, and otherwise its words. */
function compare(general, { callFiles = [], isFreePbx = false } = {}) {
  const voicemail = readVoicemail(
    '/nowhere/voicemail.conf',
    () => `[general]\n${general}\n[Sales]\n2001 => 739154,Sam`,
  );
  return compareSettings({ voicemail, callFiles, isFreePbx }, { pinRules: RULES }).map(
    ({ where, what, change, fix }) => change ?? `${where}: ${what} | ${fix}`,
  );
}
const raise = (rule, minLength) => ({ rule, minLength });

test.each([
  ['minpassword = 4', []],
  ['minpassword = 6', []],
  ['minpassword = 8', [raise('staff', 8)]],
  ['MinPassword=8 digits ; since the audit', [raise('staff', 8)]],
  ['minpassword = 8\nminpassword = 12', [raise('staff', 8)]],
  ['minpassword = 64', [raise('staff', 64), raise('board', 64)]],
  ['minpassword = eight', []],
  [';minpassword = 8', []],
  ['minpassword = 65', [expect.stringMatching(/voicemail.conf:2: minpassword is 65.* \| Lower it/)]],
  ['minpassword = 80', [expect.stringMatching(/minpassword is 80.*cannot_change/)]],
  ['externpass =', []],
  ['externnotify = /usr/bin/lamp', []],
  ['vm-login = custom/hello', []],
  ['vm-login = custom/hello,there', [expect.stringMatching(/vm-login names a sound with a comma.* \| Rename/)]],
])('%j in [general]', (general, differences) => expect(compare(general)).toEqual(differences));

test('on FreePBX, the minpassword that adopt wrote is not the site’s rule', () => {
  expect(compare('minpassword = 80', { isFreePbx: true })).toEqual([]);
  expect(compare('minpassword = 8', { isFreePbx: true })).toEqual([raise('staff', 8)]);
});

test.each(['externpass', 'externpassnotify', 'externpasscheck'])('%s is named, and its arguments are not', (name) => {
  const [difference, ...others] = compare(`${name} = /usr/bin/tell --token hunter2`);
  expect(difference).toMatch(new RegExp(`voicemail.conf:2: .* ${name}: .* \\| .*remove the line`));
  expect([difference.includes('hunter2'), others]).toEqual([false, []]);
});

test.each([
  ['Application: VoiceMailMain\nData: 2001@sales', /vmgate-voicemailmain,.*2001@sales/],
  ['data:2001,s ; no PIN\r\napplication:\tvoicemailmain # morning\r\n', /runs voicemailmain\(2001,s\) /],
  ['Application: VMAuthenticate', /vmgate-authenticate/],
  ['Application: Exec\nData: VoiceMailMain(2001)', /vmgate-voicemailmain,.*2001/],
  ['Application: Playback\nApplication: VoiceMailMain', /vmgate-voicemailmain/],
  ['Application: VoiceMailMain\nApplication: Playback', null],
  ['#Application: VoiceMailMain\n;Application: VoiceMailMain', null],
  ['Application: VoiceMail\nData: 2001', null],
  ['Context: office\nExtension: *97\nSetvar: NEXT=VoiceMailMain', null],
])('the call file %j', (text, named) =>
  expect(compare('', { callFiles: [parseCallFile('a.call', text)] })).toEqual(
    named ? [expect.stringMatching(named)] : [],
  ),
);

test('in the spool, what is no call file is passed over, and what cannot be read is named', () => {
  const spool = scratch();
  expect(readCallFiles(spool)).toEqual([]);
  const path = (name) => join(spool, 'outgoing', name);
  mkdirSync(path('folder'), { recursive: true });
  execFileSync('mkfifo', [path('pipe')]);
  symlinkSync(path('nothing'), path('gone'));
  writeFileSync(path('huge'), Buffer.alloc(1_000_001));
  expect(compare('', { callFiles: readCallFiles(spool) })).toEqual([
    expect.stringMatching(/huge: this cannot be read/),
  ]);
});

test('the table has each setting that a call reads, and the manual each that the table has', () => {
  expect(Object.keys(SIGN_IN_SETTINGS)).toEqual(expect.arrayContaining([...CALL_SETTINGS]));
  const manual = readFileSync(new URL('../../docs/adopting.md', import.meta.url), 'utf8');
  expect(Object.keys(SIGN_IN_SETTINGS).filter((name) => !manual.includes(name === '-' ? '`-`' : name))).toEqual([]);
});

test('the site’s words around a refusal are said only if it has recorded them', () => {
  const say = (general) => {
    const replaced = voicemailSettingsFrom((name) => general[name]).recordings;
    const voice = { language: 'en', prefersStock: true, replaced, installed: null };
    return playlistOf(['invalid-pin', 'rule-sequence', 'try-again'], voice).media;
  };
  expect(say({ 'vm-pls-try-again': 'a,b' })).toEqual(['sound:vmgate/rule-sequence']);
  expect(say({ 'vm-invalid-password': 'custom/no' })).toEqual(['sound:custom/no', 'sound:vmgate/rule-sequence']);
});

afterEach(() => vi.useRealTimers());
test('calls follow a change to voicemail.conf, and one that hangs up meanwhile loses nothing', async () => {
  vi.useFakeTimers();
  const conf = new VoicemailConf();
  const read = async (value) => {
    const answer = value && CALL_SETTINGS.map((name) => (name === 'maxlogins' ? value : '')).join('\n');
    return (await conf.read({ evaluate: async () => answer })).maxLogins;
  };
  expect([await read(null), await read('2'), await read('1')]).toEqual([null, 2, 2]);
  vi.advanceTimersByTime(5000);
  expect([await read(null), await read('1')]).toEqual([2, 1]);
});
