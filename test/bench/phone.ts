import { setTimeout as delay } from 'node:timers/promises';
import { signalFamily } from '../support/processes.js';
import { PIN, tally, WRONG_PIN } from '../support/stores.js';
import { atRate, summarise } from './caller.js';
import { fixed, note, spread, target } from './report.js';

const OPENED = 'vm-youhave';

async function warmGate(site, settings?) {
  await site.restartGate(settings);
  await atRate(20, 10, () => site.call());
}

/** The times of calls at a steady rate, and what each cost the server and Asterisk. */
async function load(site, rate, seconds, place) {
  const cpu = () => [site.cpuMs(), site.cpuMs(site.asterisk.service.pid)];
  const before = cpu();
  const times = summarise(await atRate(rate, seconds, place), OPENED);
  const [serverMs, asteriskMs] = cpu().map((after, index) => (after - before[index]) / (rate * seconds));
  return { ...times, serverMs, asteriskMs };
}

async function compare(site, rate, seconds, beforeGate = async () => {}) {
  const plain = await load(site, rate, seconds, site.callPlain);
  await beforeGate();
  const gate = await load(site, rate, seconds, () => site.call());
  const [median, p99] = [gate.median / plain.median, gate.p99 / plain.p99];
  const text = `${rate} a second for ${seconds} s: vmgate ${spread(gate)}, VoiceMailMain ${spread(plain)}, ratios ${fixed(median, 2)} / ${fixed(p99, 2)}, failed ${gate.others} and ${plain.others}`;
  return { held: gate.others === 0 && median <= 1.5 && p99 <= 2.5, text, gate, plain };
}

async function speed(site) {
  await warmGate(site);
  const { held, text, gate, plain } = await compare(site, 30, 30);
  target(held, text);
  const before = process.cpuUsage();
  for (let count = 0; count < 200; count++) await site.auth.hasher.hash('bench', 'pin', PIN);
  const { user, system } = process.cpuUsage(before);
  const hashMs = (user + system) / 200_000;
  target(
    gate.serverMs <= 2 * hashMs,
    `server CPU a sign-in ${fixed(gate.serverMs)} ms, the bare hash ${fixed(hashMs)} ms`,
  );
  note(`Asterisk's CPU a call ${fixed(gate.asteriskMs)} ms, and with VoiceMailMain ${fixed(plain.asteriskMs)} ms`);
}

async function cold(site) {
  await site.restartGate();
  await atRate(20, 5, site.callPlain);
  const { held, text } = await compare(site, 20, 10, () => site.restartGate());
  target(held, `from a new process, ${text}`);
}

async function overload(site) {
  await warmGate(site);
  let highest = 0;
  for (let rate = 20, held = true; held && rate <= 100; rate += 5) {
    const result = await compare(site, rate, 15);
    note(result.text);
    held = result.held;
    if (held) highest = rate;
  }
  note(`highest rate held: ${highest} a second`);

  const rate = 3 * Math.max(highest, 20);
  const results = await atRate(rate, 20, () => site.call());
  const told = results.map((each) => (each.prompt === 'refused' ? { ...each, prompt: 'try-later' } : each));
  const [admitted, excess] = [summarise(results, OPENED), summarise(told, 'try-later')];
  const locked = await site.value('SELECT count(*)::int FROM vmgate.account_status WHERE pin_locked');
  target(
    admitted.max < 500 && admitted.count + excess.count === results.length && locked === 0,
    `${rate} a second for 20 s: ${JSON.stringify(tally(results.map(({ prompt }) => prompt)))}; admitted ${spread(admitted)}, slowest ${fixed(admitted.max)} ms; ` +
      `the excess is told ${spread(excess)} after dialling; ${locked} locked`,
  );
}

async function unknown(site) {
  await warmGate(site);
  const first = site.calls;
  const guess = (id) => site.call({ from: 'anonymous', number: `8700${id}`, keys: WRONG_PIN });
  const results = await atRate(15, 40, (index) => guess(index % 2 ? site.extensionOf(first + index) : 900_000 + index));
  const [absent, real] = [0, 1].map((kind) =>
    summarise(
      results.filter((_, index) => index % 2 === kind),
      'incorrect',
    ),
  );
  target(
    Math.abs(absent.median - real.median) <= 5 && absent.others + real.others === 0,
    `unknown mailbox ${spread(absent)}, wrong PIN ${spread(real)}, 300 calls each, failed ${absent.others + real.others}`,
  );
}

async function flood(site) {
  await warmGate(site);
  const victim = await site.user();
  const during = async (flooding) =>
    summarise((await Promise.all([atRate(8, 30, () => site.call()), atRate(30, 30, flooding)]))[0], OPENED);
  const quiet = await during(() => {});
  const others = await during(() => site.call({ from: victim, keys: WRONG_PIN }));
  const rows = (await site.events(victim)).length;
  await site.sql('SELECT vmgate.unlock($1)', victim);
  target(
    others.others === 0 && others.median <= 1.25 * quiet.median,
    `8 sign-ins a second during 30 calls a second at one account: ${spread(others)}, without ${spread(quiet)}; failed ${others.others}; ${rows} audit rows`,
  );
}

async function outage(site) {
  await warmGate(site);
  for (const store of ['redis', 'postgres']) {
    const { pid } = site[store].service;
    const result = await site
      .call({ beforePound: () => signalFamily(pid, 'SIGSTOP') })
      .finally(() => signalFamily(pid, 'SIGCONT'));
    target(
      result.prompt === 'unavailable' && result.ms < 3000,
      `${store} frozen: "${result.prompt}" after ${fixed(result.ms, 0)} ms`,
    );
    await site.gate.ready();
  }
}

async function memory(site) {
  await warmGate(site);
  const start = await site.heapMb();
  const held = await atRate(20, 15, async () => (await site.call({ hold: true })).call);
  const [resident, up] = [
    site.residentMb(),
    Number(/^vmgate_calls (\d+)/m.exec(await (await site.gate.get('/metrics')).text())[1]),
  ];
  await Promise.all(held.map((call) => call.hangUp()));
  target(up >= 300 && resident < 200, `${up} calls held: ${fixed(resident, 0)} MB resident`);

  const heaps = [];
  let failed = 0;
  for (let round = 0; round < 2; round++) {
    failed += summarise(await atRate(25, 100, () => site.call()), OPENED).others;
    await delay(1000);
    heaps.push(await site.heapMb());
  }
  target(
    heaps[1] <= start * 1.05,
    `heap ${fixed(start)} MB at the start, ${heaps.map((mb) => fixed(mb)).join(' and ')} MB after 2,500 and 5,000 calls; failed ${failed}`,
  );
}

async function scale(site) {
  await warmGate(site);
  const measure = async () => summarise(await atRate(20, 60, () => site.call()), OPENED);
  const small = await measure();
  await site.growTo100k();
  const large = await measure();
  target(
    large.median <= 1.1 * small.median && large.others === 0,
    `100,000 users ${spread(large)}, 1,000 users ${spread(small)}, failed ${large.others}`,
  );
}

/** `scale` is last, as it leaves the site large. */
export const PHONE_BENCHMARKS = { speed, cold, unknown, flood, outage, overload, memory, scale };
