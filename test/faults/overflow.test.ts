/** Two nodes on one machine, behind one Asterisk. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { vmgate } from '../support/command.js';
import { Stack } from '../support/stack.js';
import { tally, times } from '../support/stores.js';

const stack = new Stack();
beforeAll(() => stack.start({ apps: ['a', 'b'] }));
afterAll(() => stack.stop());

const FULL = 'calls_total{result="full"}';
const recorded = () =>
  stack.value(
    `SELECT coalesce(sum((detail ->> 'calls')::int), 0)::int FROM vmgate.audit_events WHERE event = 'calls_turned_away'`,
  );

async function callTogether(count, number) {
  const call = async (index) => {
    const phone = await stack.dial(`90${index}`, number);
    const first = await phone.hearOneOf('enter-id', 'password', 'try-later');
    await phone.hangUp();
    return first === 'try-later' ? 'away' : 'in';
  };
  const refused = (error) => (/refused with 503/.test(error.message) ? 'away' : Promise.reject(error));
  return tally(await times(count, (index) => call(index).catch(refused)));
}

test('a call is on record as turned away only if no node takes it', async () => {
  const [a, b] = await Promise.all([
    stack.startNode({ ARI_APP: 'a', MAX_CALLS_PER_SECOND: 1 }),
    stack.startNode({ ARI_APP: 'b' }),
  ]);
  const overflow = await Promise.all([callTogether(5, '8500'), callTogether(5, '*97')]);
  expect(overflow).toEqual([{ in: 5 }, { in: 5 }]);
  expect(await b.metric('calls_total{result="taken"}')).toBeGreaterThan(0);
  await b.kill();

  const [login, dropIn] = await Promise.all([callTogether(6, '8500'), callTogether(6, '*97')]);
  const away = login.away + dropIn.away;
  await expect.poll(() => a.metric(FULL)).toBe(away);
  await a.kill('SIGTERM');
  expect(await recorded()).toBe(away);
});

test('they share the machine’s rate, and the one that is left has it all', async () => {
  const a = await stack.startNode({ ARI_APP: 'a' });
  const rate = () => a.metric('call_rate_limit');
  const b = await stack.startNode({ ARI_APP: 'b' });
  // With a hash that never ends, the rate is the least, whatever the machine.
  await stack.dialWithPin(await stack.userWithEndlessHash());
  await expect.poll(rate).toBe(5);
  await b.kill();
  await expect.poll(rate).toBe(10);
  await a.kill();
});

test('doctor asks every node that the dialplan lists', async () => {
  const nodes = async () => {
    const { stdout } = await vmgate(['doctor', '--json'], { ...stack.env, ARI_APP: 'a' });
    return JSON.parse(stdout).flatMap(({ check, ok, detail }) => (check === 'server' ? [[ok, detail]] : []));
  };
  const [a, b] = await Promise.all([stack.startNode({ ARI_APP: 'a' }), stack.startNode({ ARI_APP: 'b' })]);
  expect(await nodes()).toEqual([
    [true, 'a takes calls'],
    [true, 'b takes calls'],
  ]);
  await b.kill();
  expect(await nodes()).toEqual([
    [true, 'a takes calls'],
    [false, 'no vmgate answers as b, though the dialplan offers it calls'],
  ]);
  await a.kill();
  expect(await nodes()).toEqual([
    [false, 'no vmgate answers as a, so nobody can sign in'],
    [false, 'no vmgate answers as b, so nobody can sign in'],
  ]);
});
