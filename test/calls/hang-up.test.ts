import { createHook } from 'node:async_hooks';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { POOL_SIZE } from '../../src/postgres/pool.js';
import { voice } from '../support/ear.js';
import { Stack } from '../support/stack.js';
import { NEW_PIN, times } from '../support/stores.js';

const stack = new Stack();
beforeAll(async () => (await stack.start()).serve());
afterAll(() => stack.stop());

const speech = voice('speech');
const STEPS = [
  (phone) => phone.hear('enter-id'),
  (phone, user) => phone.press(user.extension),
  (phone) => phone.press('#').then(() => phone.hear('enter-pin')),
  (phone, user) => phone.press(user.pin),
  (phone) => phone.press('#'),
  (phone) => phone.hear('welcome'),
  (phone) => phone.press(`${NEW_PIN}#`),
  (phone) => phone.answer('new-pin-again', `${NEW_PIN}#`),
  (phone) => phone.hear('changed'),
  (phone) => phone.answer('offer-name', '1'),
  (phone) => phone.hear('beep').then(() => phone.speak(speech)),
  (phone) => phone.press('#').then(() => phone.hear('review')),
  (phone) => phone.press('2').then(() => phone.hear('speech')),
  (phone) => phone.press('1'),
  (phone) => phone.answer('offer-greeting', '#'),
  (phone) => phone.hear('menu'),
  (phone) => phone.press('1'),
  (phone) => phone.hear('vm-youhave'),
];

/** The files on the stack. Vitest's own stack would read source maps, in the middle of the server's work. */
function callers() {
  const usual = Error.prepareStackTrace;
  Error.prepareStackTrace = (_error, sites) => sites.map((site) => site.getFileName()).join('\n');
  const { stack: files } = new Error();
  Error.prepareStackTrace = usual;
  return files;
}

/** Follows the timers that the code of a call starts. */
function watchTimers() {
  const timers = { started: 0, live: new Set() };
  const init = (id, type) => {
    if (type !== 'Timeout' || !/src\/(call|conversation|ari\/(waits|player|ari-line|switchboard))/.test(callers()))
      return;
    timers.started++;
    timers.live.add(id);
  };
  const hook = createHook({ init, destroy: (id) => timers.live.delete(id) }).enable();
  return Object.assign(timers, { stop: () => hook.disable() });
}

test('the server has made all of its connections for sign-ins before the first call', async () => {
  const made = await stack.value(`SELECT count(*)::int FROM pg_stat_activity WHERE application_name = 'vmgate'`);
  expect(made).toBeGreaterThanOrEqual(POOL_SIZE);
});

test('hanging up at each step leaves no session, timer, listener, channel or recording behind', async () => {
  const timers = watchTimers();
  await times(STEPS.length, async (last) => {
    const user = await stack.newcomer();
    const phone = await stack.dial('anonymous');
    for (const step of STEPS.slice(0, last + 1)) await step(phone, user);
    await phone.hangUp();
  });

  // The call's line holds all of its listeners, and counts as a call until it is dropped.
  await expect.poll(() => stack.server.load(), { timeout: 3000 }).toEqual({ calls: 0, sessions: 0 });
  await new Promise(setImmediate);
  timers.stop();
  expect(timers.started).toBeGreaterThan(100);
  expect(timers.live.size).toBe(0);
  expect(await stack.keys.keys('vmgate:*')).toEqual([expect.stringMatching(/^vmgate:nodes:/)]);
  await expect.poll(() => stack.ari('channels')).toEqual([]);
  await expect.poll(async () => (await stack.ari('applications/vmgate')).channel_ids).toEqual([]);
  expect(readdirSync(join(stack.asterisk.spool, 'recording'))).toEqual([]);
  expect(stack.logs()).not.toMatch(/"level":[56]0/);
});
