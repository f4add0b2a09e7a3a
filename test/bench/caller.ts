import { setTimeout as delay } from 'node:timers/promises';
import { decodeUlaw } from '../../src/call/audio.js';
import { Ear } from '../support/ear.js';
import { SipCall } from '../support/sip.js';

/** Above the noise in the stock recordings' lead-ins, and below any speech. */
const AUDIBLE = 200;
const LOUD_BYTES = Uint8Array.from({ length: 256 }, (_, byte) => Math.abs(decodeUlaw(byte)) > AUDIBLE);
const isAudible = (ulaw) => ulaw.some((byte) => LOUD_BYTES[byte]);
/** A prompt is over when it has been quiet for this long. */
const QUIET_MS = 300;

/** Resolves to the next prompt that the call plays, and to when its first sound arrived. */
export function nextPrompt(call, deadlineMs = 10_000) {
  return new Promise((resolve) => {
    const ear = new Ear();
    let at;
    const finish = () => {
      clearTimeout(deadline);
      call.off('audio', listen).off('ended', finish);
      resolve({ prompt: ear.heard[0] ?? 'nothing', at });
    };
    const listen = (ulaw) => {
      if (at === undefined && isAudible(ulaw)) at = performance.now();
      if (at !== undefined) ear.feed(Int16Array.from(ulaw, decodeUlaw));
      if (ear.heard.length > 0) finish();
    };
    const deadline = setTimeout(finish, deadlineMs);
    call.on('audio', listen).on('ended', finish);
  });
}

export async function hearOut(call) {
  let heardAt = performance.now();
  const listen = (ulaw) => {
    if (isAudible(ulaw)) heardAt = performance.now();
  };
  call.on('audio', listen);
  for (let left = QUIET_MS; left > 0 && !call.ended; left = heardAt + QUIET_MS - performance.now()) await delay(left);
  call.off('audio', listen);
}

/**
 * One call that sends audio throughout, hears the question out, and keys `keys` and `#` at 140 ms a key. `ms` runs from
 * releasing that `#` to the first sound after it; for a call that is turned away, from dialling to its first sound.
 * With `hold`, the call is left up.
 */
export async function timedCall({ port, number, from, keys, hold = false, beforePound = () => {} }) {
  const call = new SipCall();
  const dialled = performance.now();
  const greeting = nextPrompt(call);
  try {
    if ((await call.dial(port, number, from)) !== 200)
      return { prompt: 'refused', ms: performance.now() - dialled, call };
    const { prompt, at } = await greeting;
    await hearOut(call);
    if (prompt !== 'password') return { prompt, ms: at - dialled, call };
    await call.press(keys);
    await beforePound();
    let released;
    let reply;
    call.once('released', () => {
      released = performance.now();
      reply = nextPrompt(call);
    });
    await call.press('#');
    const heard = (await reply) ?? { prompt: 'nothing' };
    return { prompt: heard.prompt, ms: heard.at - released, call };
  } finally {
    if (!hold) await call.hangUp();
  }
}

/** Starts calls at a steady rate, each at a random moment within its turn. */
export async function atRate(perSecond, seconds, place) {
  const began = performance.now();
  const calls = [];
  for (let index = 0; index < perSecond * seconds; index++) {
    const wait = began + ((index + Math.random()) * 1000) / perSecond - performance.now();
    if (wait > 1) await delay(wait);
    calls.push(place(index));
  }
  return Promise.all(calls);
}

/** The times of the calls that heard `wanted`, and how many did not. */
export function summarise(results, wanted) {
  const times = results
    .filter(({ prompt }) => prompt === wanted)
    .map(({ ms }) => ms)
    .sort((a, b) => a - b);
  const at = (share) => times[Math.max(0, Math.ceil(times.length * share) - 1)] ?? Number.NaN;
  return {
    count: times.length,
    others: results.length - times.length,
    median: at(0.5),
    p90: at(0.9),
    p99: at(0.99),
    max: at(1),
  };
}
