/** Spoken PINs on a site that was adopted before they were turned on. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { fetchSpeechFiles } from '../../src/speech/files.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { spoken } from '../support/speech.js';
import { fetching, PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const DIALPLAN = `
[office]
exten => *97,1,VoiceMailMain(\${CALLERID(num)})
exten => *96,1,Set(CHANNEL(language)=nl)
 same => n,Goto(*97,1)
`;

const pbx = new DebianPbx();
let original;
beforeAll(async () => {
  const additions = { 'voicemail.conf': `\n[default]\n2001 => ${PIN},Sam Sample\n`, 'extensions.conf': DIALPLAN };
  const barModules = () =>
    pbx.edit('modules.conf', /^autoload=yes/m, '$&\nnoload => chan_websocket.so\nnoload => res_ari_bridges.so');
  await Promise.all([pbx.start(additions, barModules), fetchSpeechFiles(true, fetching)]);
  original = pbx.read('modules.conf');
  const node = await pbx.launchNode({ SPEECH_ENGINE: 'embedded' });
  await until(() => node.stdout.includes('recogniser is ready'), 'a recogniser', 240_000);
}, 300_000);
afterAll(() => pbx.stop());

const speechFaults = async () => (await pbx.faults()).filter((fault) => fault.startsWith('speech'));

async function keysIn(number) {
  const phone = await pbx.dialWithPin('2001', number, PIN);
  await phone.hear('vm-youhave');
  await phone.hangUp();
  return phone.heard;
}

test('without SPEECH_ENGINE, adopt leaves the modules for listening alone, and callers key the PIN', async () => {
  expect((await pbx.adopt()).code).toBe(0);
  expect(pbx.read('modules.conf')).toBe(original);
  await pbx.sql('UPDATE vmgate.users SET voice_recognition = true');
  expect((await keysIn('*97'))[0]).toBe('password');
  expect(await speechFaults()).toEqual([expect.stringMatching(/chan_websocket.so, res_ari_bridges.so.*vmgate adopt/)]);
});

test('with it, adopt loads them, and the PIN can be said with no restart', async () => {
  pbx.env.SPEECH_ENGINE = 'embedded';
  expect((await pbx.adopt()).stdout).toContain('will be loaded: chan_websocket.so, res_ari_bridges.so.');
  expect(await speechFaults()).toEqual([]);
  const phone = await pbx.dial('2001', '*97');
  await phone.hear('say-pin');
  await phone.speak(spoken(PIN));
  await phone.hear('vm-youhave');
  await phone.hangUp();
  expect((await pbx.events('2001')).at(-1)).toBe('sign_in_ok:spoken');
});

test('a call in another language is asked for keys', async () => {
  expect((await keysIn('*96'))[0]).toBe('password');
});

test('undoing both runs bars the modules again', async () => {
  expect(pbx.read('modules.conf')).not.toBe(original);
  expect((await pbx.adopt(['--undo', '--yes'])).code).toBe(0);
  expect(pbx.read('modules.conf')).toBe(original);
});
