/** The overload rule, on a simulated machine with a clock of its own. */
import { describe, expect, test } from 'vitest';
import { Ration } from '../../src/ari/ration.js';
import { Gate } from '../../src/call/gate.js';

const TICK_MS = 2;
/** A caller hears the question out and keys a PIN, and then the mailbox's recording begins with silence. */
const [KEYING_MS, LEAD_IN_MS] = [2500, 40];
/** Shares of a sign-in's work but for its hash: taking the call, its audio meanwhile, the hand-over; and turning one away. */
const [TAKING, AUDIO, ENDING, REFUSING] = [0.3, 0.5, 0.2, 0.07];

/**
 * Can do `capacity` whole sign-ins a second, and `hashShare` of each is its hash. As under a real kernel, brief work goes
 * first and hashes get what time is left, so commands are prompt long after callers have begun to wait.
 */
class Machine {
  now = 0;
  calls = [];
  counts = {};
  shortages = {};
  asteriskBehindMs = 0;
  gate;
  private backlogMs = 0;
  private keying = [];
  private hashing = [];
  private hashShare;
  private seed = 1;

  constructor(
    public capacity,
    { estimate = 0.9 * capacity, ceiling = 10_000, hashShare = 0.2 } = {},
  ) {
    this.hashShare = hashShare;
    const count = (result, calls) => {
      this.counts[result] = (this.counts[result] ?? 0) + calls;
    };
    const onTurnedAway = (shortage, calls) => {
      const name = Object.values(shortage).join(' ');
      this.shortages[name] = (this.shortages[name] ?? 0) + calls;
    };
    const hashDelayMs = () => this.now - (this.hashing[0]?.since ?? this.now);
    this.gate = new Gate({ estimate, ceiling, count, onTurnedAway, hashDelayMs, now: () => this.now });
  }

  /** Each stream is calls a second, and what its nth call is like. Returns the calls that were placed. */
  run(seconds, ...streams) {
    const [began, first] = [this.now, this.calls.length];
    const due = streams
      .flatMap(([rate, like = () => ({})]) =>
        Array.from({ length: rate * seconds }, (_, n) => ({
          at: began + ((n + this.random()) * 1000) / rate,
          ...like(n),
        })),
      )
      .sort((a, b) => b.at - a.at);
    for (; this.now < began + seconds * 1000; this.now += TICK_MS) {
      while (due.at(-1)?.at < this.now + TICK_MS) this.offer(due.pop());
      while (this.keying[0]?.at + KEYING_MS <= this.now)
        this.hashing.push({ call: this.keying.shift(), since: this.now, leftMs: this.ms(this.hashShare) });
      this.backlogMs += this.briefMs((this.keying.length * AUDIO * TICK_MS) / KEYING_MS);
      const spareMs = Math.max(0, TICK_MS - this.backlogMs);
      this.backlogMs -= TICK_MS - spareMs;
      this.hash(spareMs);
    }
    return this.calls.slice(first);
  }

  private offer(call) {
    const own = `own ${this.calls.push(call)}`;
    call.ticket = this.gate.consider(call.number ?? own);
    if (typeof call.ticket === 'string') {
      this.gate.noteTurnedAway(1);
      return this.work(REFUSING);
    }
    this.work(TAKING);
    call.isIn = call.ticket.askFor(call.mailbox ?? own);
    if (call.isIn) this.keying.push(call);
    else call.ticket.release();
  }

  private hash(spareMs) {
    const [oldest] = this.hashing;
    if (!oldest) return;
    oldest.leftMs -= spareMs;
    if (oldest.leftMs > 0) return;
    this.hashing.shift();
    this.work(ENDING);
    oldest.call.waitedMs = this.now - oldest.since + this.backlogMs + LEAD_IN_MS;
    oldest.call.ticket.release();
    this.hash(-oldest.leftMs);
  }

  private work(share) {
    this.gate.measure(this.backlogMs + this.asteriskBehindMs);
    this.backlogMs += this.briefMs(share);
  }

  private ms = (share) => (1000 * share) / this.capacity;
  private briefMs = (share) => this.ms(share * (1 - this.hashShare));

  private random() {
    this.seed = (this.seed * 48_271) % 2_147_483_647;
    return this.seed / 2_147_483_647;
  }
}

const refused = (calls) => calls.filter(({ isIn }) => !isIn).length;
function waitAt(share, calls) {
  const waits = calls.flatMap(({ waitedMs }) => waitedMs ?? []).sort((a, b) => a - b);
  return waits[Math.floor(share * (waits.length - 1))];
}

describe.each([25, 45, 150, 400])('a machine that can do %i sign-ins a second', (capacity) => {
  const easyMs = waitAt(0.5, new Machine(capacity).run(20, [2]));
  /** Turning calls away is work too, so no rule could keep to the targets at three times a higher one. */
  const highest = Math.floor(0.9 * capacity);

  test('serves nine tenths of that well', () => {
    const calls = new Machine(capacity).run(30, [highest]);
    expect(refused(calls)).toBe(0);
    expect(waitAt(0.5, calls)).toBeLessThanOrEqual(1.5 * easyMs);
  });

  test.each([2, 3])('at %i times that, lets as many in, promptly, and is normal 2 s after', (times) => {
    const machine = new Machine(capacity);
    const surge = machine.run(30, [times * highest]);
    machine.run(2, [highest / 2]);
    const after = machine.run(10, [highest / 2]);
    expect(surge.length - refused(surge)).toBeGreaterThanOrEqual(0.9 * highest * 30);
    expect(waitAt(0.9, surge)).toBeLessThanOrEqual(10 * easyMs);
    expect([refused(after), waitAt(0.9, after) <= 2 * easyMs]).toEqual([0, true]);
    expect(machine.counts.busy).toBe(refused(machine.calls));
  });

  test('forgets a surge that kept Asterisk behind throughout', () => {
    const machine = new Machine(capacity);
    machine.asteriskBehindMs = 500;
    machine.run(30, [3 * highest]);
    machine.asteriskBehindMs = 0;
    machine.run(2, [capacity / 5]);
    expect(refused(machine.run(20, [0.6 * capacity]))).toBe(0);
  });

  test.each([0.3, 1.5])('finds its pace within a minute from an estimate of %d times its speed', (share) => {
    const machine = new Machine(capacity, { estimate: share * capacity });
    machine.run(60, [2 * capacity]);
    const calls = machine.run(30, [2 * capacity]);
    expect(calls.length - refused(calls)).toBeGreaterThanOrEqual(0.7 * capacity * 30);
    expect(waitAt(0.9, calls)).toBeLessThanOrEqual(10 * easyMs);
  });

  test.each([0.2, 0.6])('keeps up when it loses a third of its speed, and %d of the work is hashing', (hashShare) => {
    const machine = new Machine(capacity, { hashShare });
    machine.run(10, [capacity / 2]);
    machine.capacity *= 2 / 3;
    const [first, calls] = [machine.run(15, [capacity]), machine.run(60, [capacity])];
    expect(calls.length - refused(calls)).toBeGreaterThanOrEqual(0.7 * machine.capacity * 60);
    expect(waitAt(0.9, calls)).toBeLessThanOrEqual(10 * easyMs);
    expect(waitAt(1, first)).toBeLessThanOrEqual(3000);
  });

  test.each([{ number: '5550100' }, { mailbox: '2001' }])('fails no other caller in a flood of %j', (flood) => {
    const calls = new Machine(capacity).run(30, [capacity, () => ({ ...flood, isFlood: true })], [capacity / 5]);
    expect(refused(calls.filter(({ isFlood }) => !isFlood))).toBe(0);
    expect(refused(calls)).toBeGreaterThan(0);
  });
});

test.each([
  ['overload', {}, {}],
  ['ceiling', { ceiling: 20 }, {}],
  ['flood_from_number 5550100', {}, { number: '5550100' }],
  ['flood_at_mailbox', {}, { mailbox: '2001' }],
  ['flood_from_number 2001', {}, { number: '2001', mailbox: '2001' }],
])('every call that is turned away is put down to %s', (cause, options, like) => {
  const machine = new Machine(45, options);
  const calls = machine.run(20, [60, () => like]);
  expect(machine.shortages).toEqual({ [cause]: refused(calls) });
});

test('a flood at one mailbox pays for the work of finding its mailbox, so that other callers do not wait', () => {
  const calls = new Machine(45, { estimate: 40 }).run(10, [80, () => ({ mailbox: '2001' })], [4]);
  const others = calls.filter(({ mailbox }) => !mailbox);
  expect([refused(others), waitAt(0.5, others) <= 2 * LEAD_IN_MS]).toEqual([0, true]);
});

test('forty callers at once are all taken', () => {
  expect(refused(new Machine(25).run(0.01, [4000]))).toBe(0);
});

test('a surge’s first burst is paid for by its next second', () => {
  const calls = new Machine(400, { estimate: 40 }).run(3, [120]);
  const takenBy = (ms) => calls.filter(({ at, isIn }) => isIn && at < ms).length;
  expect(takenBy(1400)).toBe(takenBy(600));
  expect(takenBy(3000)).toBeOneOf([118, 119, 120]);
});

test.each([2, 3])('%i nodes on one machine take about as many calls as one does', (count) => {
  const taken = (nodes) => {
    let [now, total] = [0, 0];
    const gates = Array.from({ length: nodes }, () => new Gate({ estimate: 40, ceiling: 1000, now: () => now }));
    for (const gate of gates) gate.shareMachineAmong(nodes);
    for (; now < 4000; now += 5) if (gates.some((gate) => gate.consider(String(now)) !== 'busy')) total++;
    return total;
  };
  expect(taken(count) / taken(1)).toBeCloseTo(1, 1);
});

test('calls that come a little too fast lose only the excess, and never a whole second', () => {
  const calls = new Machine(400, { ceiling: 30 }).run(20, [35]);
  const isRefusedInARow = calls.some((_, index) => refused(calls.slice(index, index + 3)) === 3);
  expect([refused(calls) > 0, isRefusedInARow]).toEqual([true, false]);
});

test('a rate that calls no longer need is given up, so that the next surge does not begin at the edge', () => {
  const [worked, fresh] = [new Machine(45), new Machine(45)];
  worked.run(30, [90]);
  const taken = [worked, fresh].map((machine) => {
    machine.run(30, [5]);
    const calls = machine.run(2, [135]);
    return calls.length - refused(calls);
  });
  expect(Math.abs(taken[0] - taken[1])).toBeLessThanOrEqual(1);
});

test('the ceiling holds on a machine that could do more', () => {
  const calls = new Machine(400, { ceiling: 5 }).run(20, [50]);
  expect(calls.length - refused(calls)).toBeOneOf([109, 110]);
});

test.each([0.8, 5])('a stall after %d s of a rate that is served well turns nobody away', (seconds) => {
  const machine = new Machine(45, { estimate: 33 });
  machine.run(seconds, [20]);
  machine.asteriskBehindMs = 300;
  machine.run(0.5, [20]);
  machine.asteriskBehindMs = 0;
  machine.run(20, [20]);
  expect(refused(machine.calls)).toBe(0);
});

test('the dialplan’s count of refusals is followed through a slip, and a restart', async () => {
  const { gate, counts } = new Machine(45);
  const globals = { VMGATE_TURNED_AWAY0_other: 500 };
  const asterisk = {
    setGlobalVar: async () => {},
    getGlobalVar: async ({ variable }) => ({ value: globals[variable] }),
  };
  const ration = new Ration({ asterisk }, 'vmgate', gate);
  const seen = [];
  for (const [first, last] of [
    [1000, 7],
    [1010, 8],
    [1008, 8],
    [1012, 8],
    [3, 0],
  ]) {
    Object.assign(globals, { VMGATE_TURNED_AWAY0_vmgate: first, VMGATE_TURNED_AWAY9_vmgate: last });
    await ration.end();
    seen.push(counts.full);
  }
  expect(seen).toEqual([0, 11, 11, 15, 18]);
});

test('a slow Asterisk is no reason to turn a few callers away', () => {
  const machine = new Machine(45);
  machine.asteriskBehindMs = 500;
  expect(refused(machine.run(60, [8]))).toBe(0);
});

test('a node that is stopping passes every call on', () => {
  const { gate, counts } = new Machine(45);
  gate.close();
  expect([gate.consider('2001'), counts]).toEqual(['draining', { draining: 1 }]);
});
