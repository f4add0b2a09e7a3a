import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { encodeUlaw, samplesOfWav } from '../../src/call/audio.js';
import { SipCall } from '../support/sip.js';
import { noise } from '../support/speech.js';
import { tally, times } from '../support/stores.js';
import { hearOut, nextPrompt } from './caller.js';
import { fixed, note, target } from './report.js';

const CALLERS = 4;
const OUTCOMES = { 'vm-youhave': 'right', incorrect: 'wrong', 'not-understood': 'unclear' };

const rmsOf = (samples) => Math.sqrt(samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length);

/** The end of the last 20 ms that is within 20 dB of the loudest. */
function endOfSpeech(samples) {
  const levels = Array.from({ length: samples.length / 160 }, (_, frame) =>
    rmsOf(samples.subarray(frame * 160, (frame + 1) * 160)),
  );
  return (levels.findLastIndex((level) => level > Math.max(...levels) / 10) + 1) * 160;
}

async function say(site, { extension, samples }, noiseDb) {
  const call = new SipCall();
  const invitation = nextPrompt(call);
  await call.dial(site.asterisk.sipPort, '8700', extension);
  const { prompt } = await invitation;
  await hearOut(call);
  // The noise goes on after the speech, as it would on a real line.
  const hiss = noise(samples.length + 32_000, noiseDb ? rmsOf(samples) / 10 ** (noiseDb / 20) : 0);
  const audio = Buffer.from(Uint8Array.from(hiss, (sample, index) => encodeUlaw(sample + (samples[index] ?? 0))));
  const end = endOfSpeech(samples);
  const reply = nextPrompt(call, 20_000);
  await call.speak(audio.subarray(0, end));
  const ended = performance.now();
  void call.speak(audio.subarray(end));
  const heard = await reply;
  await call.hangUp();
  return {
    outcome: prompt === 'say-pin' ? (OUTCOMES[heard.prompt] ?? 'unclear') : 'not invited',
    ms: heard.at - ended,
  };
}

/** `SPEECH_SAMPLES` is a folder of WAV files, each named for the digits that it says: `4155550143-anything.wav`. */
export async function speech(site) {
  const folder = process.env.SPEECH_SAMPLES;
  if (!folder) return note('skipped: set SPEECH_SAMPLES to a folder of recordings');
  await site.sql(`INSERT INTO vmgate.authentication_rules (name, min_length) VALUES ('4', 4), ('5', 5), ('6', 6)`);
  const speakers = [];
  for (const file of readdirSync(folder)
    .filter((name) => /^\d{4,}.*\.wav$/.test(name))
    .sort()) {
    const [pin] = /^\d+/.exec(file);
    const extension = String(200_000 + speakers.length * 100);
    const { id } = await site.account(extension);
    await site.sql(
      `SELECT vmgate._store_secret($1, 'pin', $2, false, false)`,
      id,
      await site.auth.hasher.hash(id, 'pin', pin),
    );
    await site.sql('UPDATE vmgate.users SET voice_recognition = true WHERE id = $1', id);
    await site.setFlags(extension, `rule = '${Math.min(pin.length, 6)}'`);
    speakers.push({ extension, samples: samplesOfWav(readFileSync(join(folder, file))) });
  }
  await site.restartGate({ SPEECH_ENGINE: 'embedded' });
  await site.gate.logged('recogniser is ready');
  await delay(5000);

  for (const noiseDb of [0, 20, 10]) {
    const [queue, results] = [speakers.values(), []];
    await times(CALLERS, async () => {
      for (const speaker of queue) results.push(await say(site, speaker, noiseDb));
    });
    const counts = tally(results.map(({ outcome }) => outcome));
    const share = (outcome) => (100 * (counts[outcome] ?? 0)) / results.length;
    const waits = results
      .filter(({ outcome }) => outcome === 'right')
      .map(({ ms }) => ms)
      .sort((one, other) => one - other);
    const text = `${noiseDb ? `noise at ${noiseDb} dB` : 'clean'}: ${JSON.stringify(counts)}; reply to a right PIN ${fixed(waits[waits.length >> 1], 0)} ms, slowest ${fixed(waits.at(-1), 0)} ms`;
    if (noiseDb) note(text);
    else target(share('right') >= 90 && share('wrong') <= 3 && waits.at(-1) <= 1500, text);
  }
}
