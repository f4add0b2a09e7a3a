import { setTimeout as delay } from 'node:timers/promises';
import { signalFamily } from '../support/processes.js';
import { PIN, WRONG_PIN } from '../support/stores.js';
import { atRate, summarise } from './caller.js';
import { crowded, flood, overload, scripts } from './overload.js';
import { fixed, middle, note, ranged, spread, target } from './report.js';
import { load, OPENED, runs, warmGate } from './runs.js';

async function hashMs(site) {
  const before = process.cpuUsage();
  for (let count = 0; count < 200; count++) await site.auth.hasher.hash('bench', 'pin', PIN);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 200_000;
}

async function compare(site, rate, seconds, beforeGate = async () => {}) {
  const each = await runs(async () => {
    const plain = await load(site, rate, seconds, site.callPlain);
    await beforeGate();
    return { plain, gate: await load(site, rate, seconds, () => site.call()), hash: await hashMs(site) };
  });
  const ratios = (figure) => each(({ gate, plain }) => gate[figure] / plain[figure]);
  const both = (figure, digits = 0) =>
    `${ranged(
      each(({ gate }) => gate[figure]),
      digits,
    )} against ${ranged(
      each(({ plain }) => plain[figure]),
      digits,
    )}`;
  const judge = (name, figure, most, digits?) =>
    target(middle(ratios(figure)) <= most, `${name}: ${both(figure, digits)} ms, ${ranged(ratios(figure), 2)} times`);
  note(`${rate} a second for ${seconds} s, vmgate against VoiceMailMain`);
  target(
    each(({ gate }) => gate.others).every((failed) => failed === 0),
    `failed: ${both('others')}`,
  );
  judge('median', 'median', 1.5);
  judge('99th percentile', 'p99', 2.5);
  return { each, judge };
}

async function speed(site) {
  await warmGate(site);
  const { each, judge } = await compare(site, 30, 30);
  judge("Asterisk's CPU a call", 'asteriskMs', 1.2, 1);
  const ratios = each(({ gate, hash }) => gate.serverMs / hash);
  target(
    middle(ratios) <= 1.8,
    `server CPU a sign-in ${ranged(
      each(({ gate }) => gate.serverMs),
      1,
    )} ms, the bare hash ${ranged(
      each(({ hash }) => hash),
      1,
    )} ms, ${ranged(ratios, 2)} times`,
  );
}

async function aim(site) {
  await warmGate(site);
  await compare(site, 40, 10);
}

async function cold(site) {
  await site.restartGate();
  await atRate(20, 5, site.callPlain);
  await compare(site, 20, 10, () => site.restartGate());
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
  const [resident, up] = [site.residentMb(), await site.gate.metric('calls')];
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
export const PHONE_BENCHMARKS = { speed, aim, cold, unknown, flood, outage, overload, crowded, scripts, memory, scale };
