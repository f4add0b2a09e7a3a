import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { samplesOfWav, wavOf } from '../../src/call/audio.js';
import { PROMPT_AUDIO_FOLDER } from '../../src/call/prompts.js';
import { launch, scratch } from '../support/command.js';
import { noise, recording, spoken } from '../support/speech.js';
import { keysIn, SpeechSite } from '../support/speech-site.js';
import { PIN, times } from '../support/stores.js';

/** The recogniser is sure of these recordings, as it is of `PIN`'s. */
const WRONG_PIN = '739152';
const stack = new SpeechSite();
const { recognisers, readyCount, doctor, leftovers, speaker, invited } = stack;
beforeAll(async () => (await stack.start()).restart({ SPEECH_ENGINE: 'embedded' }), 300_000);
afterAll(() => stack.stop());

describe.concurrent('what is said', () => {
  test('the right PIN, said straight through, signs in', async () => {
    const { phone, events } = await invited();
    await phone.speak(spoken(PIN));
    await phone.hear('vm-youhave');
    await phone.hangUp();
    expect(await events()).toEqual(['sign_in_ok:spoken']);
  });

  test('so it does with a pause between groups, and a stall of the network in the middle of a digit', async () => {
    const { phone, events } = await invited();
    const speech = spoken(`${PIN.slice(0, 3)} ${PIN.slice(3)}`);
    // Left in, a gap here makes two fours of the last digit.
    const midWord = 287 * 160;
    phone.speak(speech.subarray(0, midWord));
    phone.sip.stall(300);
    await phone.speak(speech.subarray(midWord));
    expect(await phone.hearOneOf('vm-youhave', 'incorrect', 'not-understood')).toBe('vm-youhave');
    await phone.hangUp();
    expect(await events()).toEqual(['sign_in_ok:spoken']);
  });

  test('an echo of the question is no answer, and # after the PIN does not discard it', async () => {
    const { phone, events } = await invited();
    await phone.speak(samplesOfWav(readFileSync(join(PROMPT_AUDIO_FOLDER, 'say-pin.wav'))).map((each) => each / 10));
    expect(await phone.hearOneOf('how-to-change', 'not-understood')).toBe('how-to-change');
    await phone.speak(spoken(PIN));
    await phone.press('#');
    await phone.hear('vm-youhave');
    await phone.hangUp();
    expect(await events()).toEqual(['sign_in_ok:spoken']);
  });

  test('a wrong PIN is one guess, and then only keys are taken', async () => {
    const { extension, phone, events } = await invited();
    await phone.speak(spoken(WRONG_PIN));
    await phone.hear('incorrect', 'use-keypad', 'password');
    await phone.speak(spoken(PIN));
    expect(await stack.failures(extension)).toBe(1);
    await keysIn(phone, 'password');
    expect(await events()).toEqual(['sign_in_failed:spoken', 'sign_in_ok']);
  });

  test('talk that is not digits is not counted, and after twice the keypad is asked for', async () => {
    const { phone, events } = await invited();
    await phone.speak(recording('vm-nobodyavail'));
    await phone.hear('not-understood', 'say-pin');
    await phone.speak(spoken('73'));
    await keysIn(phone, 'not-understood', 'use-keypad', 'password');
    expect(await events()).toEqual(['sign_in_ok']);
  });

  test('noise is no guess, and a key wins over speech', async () => {
    const { phone, events } = await invited();
    await phone.speak(noise(24_000, 3000));
    await phone.hear('say-pin');
    await phone.speak(spoken(WRONG_PIN));
    await keysIn(phone);
    expect(await events()).toEqual(['sign_in_ok']);
  });
});

describe('the embedded recogniser', () => {
  test('a user who is not enabled is not listened to', async () => {
    const extension = await stack.user();
    const phone = await stack.dial(extension, '*97');
    await phone.hear('password');
    expect(await stack.ari('bridges')).toEqual([]);
    await phone.speak(spoken(PIN));
    await keysIn(phone, 'password');
    expect([phone.heard.includes('say-pin'), await stack.events(extension)]).toEqual([false, ['sign_in_ok']]);
  });

  test('a hang-up in mid-word leaves no channel, bridge or guess', async () => {
    const { phone, events } = await invited();
    await phone.speak(spoken(PIN).subarray(0, -3000));
    expect(await stack.ari('bridges')).toHaveLength(1);
    await phone.hangUp();
    await expect.poll(leftovers).toEqual([]);
    expect(await events()).toEqual([]);
  });

  test('"vmgate call" says a file', async () => {
    const file = join(scratch(), 'pin.wav');
    writeFileSync(file, wavOf(spoken(PIN), 44_100));
    const call = launch(['call', '--from', await speaker(), '--say', file], { SIP_PORT: stack.asterisk.sipPort });
    try {
      await expect.poll(() => call.stdout, { timeout: 60_000 }).toMatch(/say your PIN.*\(speaks\).*For your messages/s);
    } finally {
      call.child.stdin.end('q');
      await call.exited;
    }
  });

  test('nothing that was said is in a log, a store or the spool', async () => {
    expect(await stack.leaked(PIN, WRONG_PIN)).toEqual([]);
    expect(stack.listener.stdout + stack.listener.stderr).not.toMatch(new RegExp(`\\b(${PIN}|${WRONG_PIN})\\b|seven`));
    expect(
      readdirSync(stack.asterisk.spool, { recursive: true }).filter((name) => /\.(wav|sln|ulaw)/.test(name)),
    ).toEqual([]);
  });

  test('callers beyond its bound are asked for keys at once', async () => {
    expect(await doctor()).toMatch(/^ok/);
    const room = 4 * recognisers().length;
    const extensions = await times(room + 1, speaker);
    const phones = await Promise.all(extensions.map((extension) => stack.dial(extension, '*97')));
    const first = await Promise.all(phones.map((phone) => phone.hearOneOf('say-pin', 'password')));
    await Promise.all(phones.map((phone) => phone.hangUp()));
    expect(first.sort()).toEqual(['password', ...Array(room).fill('say-pin')]);
    expect(await doctor()).toContain('more callers wanted to speak at once');
  });

  test.each(['SIGSTOP', 'SIGKILL'])(
    'after %s in mid-speech, the caller is asked for keys, and it comes back',
    async (signal) => {
      const { phone, events } = await invited();
      const [before, pids] = [readyCount(), recognisers()];
      await phone.speak(spoken('739'));
      for (const pid of pids) process.kill(pid, signal);
      await keysIn(phone, 'use-keypad', 'password');
      if (signal === 'SIGSTOP') {
        expect(await doctor()).toMatch(/^FAULT speech: the recogniser was too slow/);
        for (const pid of pids) process.kill(pid, 'SIGCONT');
      }
      expect(await events()).toEqual(['sign_in_ok']);
      await expect.poll(readyCount, { timeout: 90_000 }).toBe(before + pids.length);
      if (signal === 'SIGKILL') expect(await doctor()).toContain('the recogniser ended (SIGKILL)');
    },
  );
});
