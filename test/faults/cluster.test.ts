import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Home } from '../../src/standalone/home.js';
import { scratch } from '../support/command.js';
import { Stack } from '../support/stack.js';
import { PIN, tally, times, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const stack = new Stack();
let asterisks;
let nodes;
beforeAll(async () => {
  await stack.start({ apps: ['a', 'b'] });
  const home = await Home.open(join(scratch(), 'second'));
  // Both take the same ARI password, as the nodes have only one.
  home.secret = (name) => stack.home.secret(name);
  asterisks = [stack.asterisk, await stack.prepareAsterisk(home, ['b', 'a'])];
  await stack.run(asterisks[1].service);
  const ARI_URL = asterisks.map(({ ari }) => ari.ARI_URL).join();
  nodes = await Promise.all(['a', 'b'].map((ARI_APP) => stack.startNode({ ARI_APP, ARI_URL })));
  await until(
    () => nodes.every(({ stdout }) => stdout.match(/"connected to Asterisk/g).length === 2),
    'all four links',
  );
});
afterAll(() => stack.stop());

const callsOf = (node) => node.stdout.match(/call began/g)?.length ?? 0;

async function together(count, extension, pin) {
  const phones = await times(count, (index) => stack.dial(extension, '8500', { asterisk: asterisks[index % 2] }));
  await Promise.all(phones.map((phone) => phone.hear('enter-pin')));
  await Promise.all(phones.map((phone) => phone.press(`${pin}#`)));
  const verdicts = await Promise.all(
    phones.map((phone) => phone.hearOneOf('incorrect', 'locked', 'session-limit', 'vm-youhave')),
  );
  await Promise.all(phones.map((phone) => phone.hangUp()));
  return tally(verdicts);
}

test('two nodes and two Asterisks keep one lockout', async () => {
  expect(await together(20, await stack.user(), WRONG_PIN)).toEqual({ incorrect: 3, locked: 17 });
  expect(nodes.map(callsOf)).toEqual([10, 10]);
});

test('and one session limit', async () => {
  await stack.sql('UPDATE vmgate.settings SET max_telephony_sessions = 3');
  expect(await together(10, await stack.user(), PIN)).toEqual({ 'vm-youhave': 3, 'session-limit': 7 });
});

test.each(['SIGSTOP', 'SIGKILL'])(
  'with one node given %s, new calls on both Asterisks go to the other',
  async (signal) => {
    const before = callsOf(nodes[1]);
    nodes[0].child.kill(signal);
    expect(await together(2, await stack.user(), PIN)).toEqual({ 'vm-youhave': 2 });
    expect(callsOf(nodes[1]) - before).toBe(2);
  },
);

test('a frozen node that wakes leaves alone the calls that passed it by', async () => {
  const ARI_URL = asterisks[0].ari.ARI_URL;
  const sleeper = await stack.startNode({ ARI_APP: 'a', ARI_URL, MAX_CALLS_PER_SECOND: 1 });
  sleeper.child.kill('SIGSTOP');
  const extensions = await times(5, () => stack.user());
  const phones = await Promise.all(extensions.map((extension) => stack.dial(extension)));
  await Promise.all(phones.map((phone) => phone.hear('enter-pin')));
  sleeper.child.kill('SIGCONT');
  await Promise.all(
    phones.map((phone) => phone.answer('other-mailbox', `${PIN}#1`).then(() => phone.hear('vm-youhave'))),
  );
  expect(await (await sleeper.get('/metrics')).text()).toMatch(/vmgate_calls_total\{result="busy"\} [1-4]/);
  for (const extension of extensions) expect(await stack.events(extension)).toEqual(['sign_in_ok']);
});
