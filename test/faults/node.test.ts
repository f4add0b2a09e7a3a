import { afterAll, beforeAll, expect, test } from 'vitest';
import { vmgate } from '../support/command.js';
import { Stack } from '../support/stack.js';
import { NEW_PIN, PIN, tally, times, WRONG_PIN } from '../support/stores.js';

const stack = new Stack();
beforeAll(() => stack.start());
afterAll(() => stack.stop());

const OUTAGE = ['unavailable', 'try-later', 'goodbye'];

test('kill -9 during PIN entry, during changes and inside the mailbox', async () => {
  const node = await stack.startNode();
  const [guessing, inside, ...changing] = await times(8, () => stack.user());
  const [guesser, listener, ...changers] = await Promise.all([
    stack.dialWithPin(guessing, `${WRONG_PIN}#${WRONG_PIN}`),
    stack.dialIntoMailbox(inside),
    ...changing.map((extension) => stack.dialWithPin(extension)),
  ]);
  await expect.poll(() => stack.failures(guessing)).toBe(2);
  await Promise.all([guesser.press('739'), ...changers.map((phone) => phone.answer('menu', `4${NEW_PIN}#${NEW_PIN}`))]);
  // The first change is through; the kill meets the others at whatever stage they have reached.
  await changers[0].press('#');
  await changers[0].hear('changed');
  await Promise.all(changers.slice(1, -1).map((phone, index) => phone.press('#', { onMs: 40 + 20 * index })));
  await node.kill();

  await guesser.hear(...OUTAGE);
  const next = await stack.startNode();
  await Promise.all([guesser, ...changers].map((phone) => phone.hearToEnd()));
  await expect
    .poll(() => times(7, (index) => stack.sessions([inside, ...changing][index])), { timeout: 30_000 })
    .toEqual(Array(7).fill(0));
  await listener.hangUp();

  const working = await Promise.all(
    changing.map(async (extension) => [await stack.attempt(extension, PIN), await stack.attempt(extension, NEW_PIN)]),
  );
  for (const pair of working) expect(tally(pair)).toEqual({ admitted: 1, wrong: 1 });
  expect([working[0][1], working.at(-1)[0]]).toEqual(['admitted', 'admitted']);
  expect((await (await stack.dialWithPin(guessing, WRONG_PIN)).hearToEnd()).slice(-3)).toEqual([
    'incorrect',
    'locked',
    'goodbye',
  ]);
  await next.kill();
});

test('SIGTERM takes no new call, lets one in progress finish, and exits', async () => {
  const node = await stack.startNode();
  const extension = await stack.user();
  const phone = await stack.dial(extension);
  await phone.hear('enter-pin');
  const exited = node.kill('SIGTERM');
  await expect.poll(node.failing).toEqual(['draining']);
  const [heard] = await Promise.all([
    stack.dial(extension).then((late) => late.hearToEnd()),
    phone.press(`${PIN}#1`),
    phone.hear('vm-youhave'),
  ]);
  expect(heard).toEqual(OUTAGE);
  expect([node.child.exitCode, await stack.sessions(extension)]).toEqual([null, 1]);
  await phone.hangUp();
  expect([await exited, await stack.sessions(extension)]).toEqual([0, 0]);
});

test('at the deadline of a drain, a caller who is still keying is told', async () => {
  const node = await stack.startNode({ DRAIN_SECONDS: 1 });
  const extension = await stack.user();
  const phone = await stack.dialWithPin(extension);
  await phone.answer('menu', '4');
  expect(await node.kill('SIGTERM')).toBe(0);
  expect((await phone.hearToEnd()).slice(-3)).toEqual(OUTAGE);
  expect(await stack.sessions(extension)).toBe(0);
});

test.each(['8500', '*97'])('with no node, only so many callers at %s are spoken to', async (number) => {
  const told = 'asterisk/variable?variable=VMGATE_TOLD';
  const tenths = () => Math.floor(Date.now() / 1000) * 10;
  // A caller who is left from an earlier test would be counted too.
  await expect.poll(() => stack.ari('channels')).toEqual([]);
  await stack.ari(`${told}&value=${tenths() + 6000}`, 'POST');
  expect(await (await stack.dial('2001', number)).hearToEnd()).toEqual([]);

  await stack.ari(`${told}&value=`, 'POST');
  const before = tenths();
  expect(await (await stack.dial('2001', number)).hearToEnd()).toEqual(OUTAGE);
  const spent = Number((await stack.ari(told)).value) + 39;
  expect([spent % 10, spent >= before, spent <= tenths()]).toEqual([0, true, true]);
});

test('a node that starts ends the rationing that a dead one left', async () => {
  await stack.ari('asterisk/variable?variable=VMGATE_FULL_vmgate&value=9999999999', 'POST');
  const node = await stack.startNode();
  const phone = await stack.dial(await stack.user(), '*97');
  await phone.hear('password');
  await phone.hangUp();
  await node.kill();
});

test('a node whose hashes wait takes the fewest calls, though Asterisk answers it promptly', async () => {
  const node = await stack.startNode();
  const rate = () => node.metric('call_rate_limit');
  const extension = await stack.userWithEndlessHash();
  await expect.poll(rate).toBeGreaterThan(10);
  const phone = await stack.dialWithPin(extension);
  await expect.poll(rate).toBe(10);
  await phone.hangUp();
  await node.kill();
});

test('calls beyond the rate hear "try again later" first, and are on record; the metrics name nobody', async () => {
  const node = await stack.startNode({ MAX_CALLS_PER_SECOND: 2 });
  const extension = await stack.user({ failed_attempts: 1 });
  await (await stack.dialWithPin(extension, WRONG_PIN)).hear('locked');
  const phones = await times(16, (index) => stack.dial(`90${index}`));
  const first = tally(
    await Promise.all(phones.map((phone) => phone.hearOneOf('enter-id', 'unavailable', 'try-later'))),
  );
  expect(Object.keys(first).sort()).toEqual(['enter-id', 'try-later']);

  const metrics = await (await node.get('/metrics')).text();
  expect(metrics).toContain(`vmgate_calls_total{result="busy"} ${first['try-later']}\n`);
  await expect.poll(() => node.metric('calls_total{result="full"}')).toBe(first['try-later']);
  expect(metrics).toContain('vmgate_sign_ins_total{interface="phone",outcome="wrong"} 1\n');
  expect(metrics).toContain('vmgate_locks_total{credential="pin"} 1\n');
  expect(metrics).toContain('vmgate_sign_in_seconds_count{interface="phone"} 1\n');
  expect(metrics).toContain('vmgate_call_rate_limit 2\n');
  expect(metrics).not.toContain(`"${extension}"`);

  await Promise.all(phones.map((phone) => phone.hangUp()));
  await node.kill('SIGTERM');
  expect(node.stdout).toMatch(/"level":40,.*"cause":"ceiling","calls":\d+,.*"calls were turned away"/);
  expect((await vmgate(['audit'], stack.env)).stdout).toMatch(/calls_turned_away +ceiling \(\d+ calls?\)/);
  const load = async () =>
    JSON.parse((await vmgate(['doctor', '--json'], stack.env)).stdout).filter(({ check }) => check === 'load');
  const detail = (ago) => expect.stringMatching(`MAX_CALLS_PER_SECOND: ${first['try-later']}, the last ${ago} ago`);
  expect(await load()).toMatchObject([{ ok: false, detail: detail('(under )?\\d min') }]);
  await stack.sql(`UPDATE vmgate.audit_events SET at = at - interval '9 hours' WHERE event = 'calls_turned_away'`);
  expect(await load()).toMatchObject([{ ok: true, detail: detail('9 h') }]);
});
