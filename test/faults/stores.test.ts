import { afterAll, beforeAll, expect, test } from 'vitest';
import { signalFamily } from '../support/processes.js';
import { Stack } from '../support/stack.js';
import { NEW_PIN, PIN, tally, times, WRONG_PIN } from '../support/stores.js';

const stack = new Stack();
let node;
beforeAll(async () => {
  node = await (await stack.start()).startNode();
  await stack.sql('UPDATE vmgate.settings SET max_telephony_sessions = 1');
});
afterAll(() => stack.stop());

const FAULTS = {
  killed: async (service) => {
    signalFamily(service.pid, 'SIGKILL');
    await service.stop();
    return () => service.start();
  },
  frozen: (service) => {
    signalFamily(service.pid, 'SIGSTOP');
    return () => signalFamily(service.pid, 'SIGCONT');
  },
};
const recovered = async () => {
  await node.ready();
  await expect.poll(() => Promise.all([stack.sql('SELECT'), stack.keys.ping()])).toBeDefined();
};

test.each([
  ['redis', 'killed'],
  ['redis', 'frozen'],
  ['postgres', 'killed'],
  ['postgres', 'frozen'],
])('%s %s: callers are told, nobody gets in or is charged, and service returns', async (store, fault) => {
  const [inside, right, wrong, changing, choosing, late] = await times(6, () => stack.user({ failed_attempts: 1 }));
  const [listening, keying, guessing, renewing, waiting] = await Promise.all([
    stack.dialIntoMailbox(inside),
    stack.dial(right),
    stack.dial(wrong),
    stack.dialWithPin(changing),
    stack.dialWithPin(choosing),
  ]);
  await Promise.all([
    keying.hear('enter-pin'),
    guessing.hear('enter-pin'),
    renewing.answer('menu', `4${NEW_PIN}#`).then(() => renewing.hear('new-pin-again')),
    waiting.press('4'),
  ]);

  const mend = await FAULTS[fault](stack[store].service);
  try {
    // A caller who has signed in needs nothing more of Redis.
    const needing = [
      [keying, `${PIN}#`],
      [guessing, `${WRONG_PIN}#`],
      ...(store === 'postgres'
        ? [
            [renewing, `${NEW_PIN}#`],
            [waiting, '*1'],
          ]
        : []),
    ];
    const told = await Promise.all([
      ...needing.map(([phone, keys]) => phone.press(keys).then(() => phone.hearToEnd())),
      stack.dial(late).then((phone) => phone.hearToEnd()),
      expect.poll(node.failing).toEqual([store]),
    ]);
    for (const heard of told.slice(0, -1)) {
      expect(heard.slice(-3)).toEqual(['unavailable', 'try-later', 'goodbye']);
      expect(heard.filter((name) => ['incorrect', 'changed', 'vm-youhave'].includes(name))).toEqual([]);
    }
  } finally {
    await mend();
  }

  await recovered();
  expect(listening.ended).toBe(false);
  await Promise.all([renewing.hangUp(), waiting.hangUp()]);
  await expect.poll(() => stack.sessions(changing), { timeout: 30_000 }).toBe(0);
  // One failure would have locked any of them.
  await Promise.all(
    [right, wrong, changing].map(async (extension) => (await stack.dialIntoMailbox(extension)).hangUp()),
  );
  await (await stack.dialWithPin(inside)).hear('session-limit');
  await listening.hangUp();
  expect(await (await node.get('/metrics')).text()).toMatch(
    new RegExp(`vmgate_store_errors_total\\{store="${store}"\\} [1-9]`),
  );
});

test('every refusal of those outages reached the audit trail, and none is a failure', async () => {
  const events = await stack.sql(
    `SELECT event FROM vmgate.audit_events WHERE reason = 'unavailable' OR event IN ('sign_in_failed', 'locked')`,
  );
  expect(tally(events.map(({ event }) => event))).toEqual({ sign_in_refused: 8 });
});

test('after Redis loses everything, locks stand and live calls regain their sessions', async () => {
  const [locked, inside] = await times(2, () => stack.user());
  await Promise.all([
    stack.dialIntoMailbox(inside),
    stack.dialWithPin(locked, `${WRONG_PIN}#${WRONG_PIN}#${WRONG_PIN}`).then((phone) => phone.hear('locked')),
  ]);
  await stack.keys.flushall();
  await expect.poll(() => stack.sessions(inside)).toBe(1);
  await Promise.all([
    (await stack.dialWithPin(locked)).hear('locked'),
    (await stack.dialWithPin(inside)).hear('session-limit'),
  ]);
});

test('a lock raised as PostgreSQL goes down is written when it returns', async () => {
  const extension = await stack.user({ failed_attempts: 1 });
  const auth = await stack.node();
  auth.hasher.verify = () => stack.postgres.service.stop().then(() => false);
  expect(await stack.attempt(extension, WRONG_PIN, { auth })).toBe('wrong+locked');
  await stack.postgres.service.start();
  await expect.poll(async () => (await stack.events(extension)).sort()).toEqual(['locked:failures', 'sign_in_failed']);
});

test('a right PIN whose verdict Redis missed is not charged when it returns', async () => {
  const extension = await stack.user({ failed_attempts: 1 });
  const auth = await stack.node({ reservationMs: 1 });
  auth.hasher.verify = () => stack.redis.service.stop().then(() => true);
  expect(await stack.attempt(extension, PIN, { auth })).toBe('unavailable');
  await stack.redis.service.start();
  await recovered();
  await expect
    .poll(async () => stack.keys.exists(`vmgate:attempts:${(await stack.account(extension)).id}:pin`))
    .toBe(0);
  await stack.dialIntoMailbox(extension);
});

test('a node started without its stores waits for them', async () => {
  const extension = await stack.user();
  await Promise.all([node.kill(), stack.postgres.service.stop(), stack.redis.service.stop()]);
  node = await stack.launchNode();
  await expect.poll(node.failing).toEqual(['postgres', 'redis', 'asterisk']);
  expect((await node.get('/healthz')).status).toBe(200);
  expect((await node.get('/readyz')).status).toBe(503);
  await Promise.all([stack.postgres.service.start(), stack.redis.service.start()]);
  await node.ready();
  await stack.dialIntoMailbox(extension);
});
