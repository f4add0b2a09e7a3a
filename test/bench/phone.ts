import { spawn } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { signalFamily } from '../support/processes.js';
import { PIN, WRONG_PIN } from '../support/stores.js';
import { atRate, summarise } from './caller.js';
import { fixed, middle, note, ranged, spread, target } from './report.js';

const OPENED = 'vm-youhave';
/** The machine's speed drifts, so a figure is the median of so many runs, and the two sides take turns. */
const RUNS = Number(process.env.RUNS ?? 5);

async function runs(work) {
  const results = [];
  while (results.length < RUNS) results.push(await work());
  return (figure) => results.map(figure);
}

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

/** A rate is served well if nobody is turned away, and the median is within 1.5 times the easy one. */
async function highestServedWell(site, easyMs) {
  for (let rate = 20; ; rate += 5) {
    const { others, median } = await load(site, rate, 10, () => site.call());
    if (others > 0 || median > 1.5 * easyMs) return rate - 5;
  }
}

async function surge(site, rate, normalRate, seconds = 15) {
  const counted = async () => {
    const text = await (await site.gate.get('/metrics')).text();
    return [...text.matchAll(/^vmgate_calls_total\{result="(?:busy|full)"\} (\d+)/gm)].reduce(
      (sum, [, count]) => sum + Number(count),
      0,
    );
  };
  const before = await counted();
  const [results, after] = await Promise.all([
    atRate(rate, seconds, () => site.call()),
    delay((seconds + 2) * 1000).then(() => load(site, normalRate, 5, () => site.call())),
  ]);
  const admitted = summarise(results, OPENED);
  const told = summarise(
    results.map((each) => (each.prompt === 'refused' ? { ...each, prompt: 'try-later' } : each)),
    'try-later',
  );
  return {
    ...admitted,
    perSecond: admitted.count / seconds,
    told,
    after,
    uncounted: told.count + after.others - ((await counted()) - before),
  };
}

async function overload(site) {
  const began = new Date();
  const each = await runs(async () => {
    await warmGate(site);
    const easyMs = (await load(site, 10, 4, () => site.call())).median;
    const highest = await highestServedWell(site, easyMs);
    return {
      easyMs,
      highest,
      2: await surge(site, 2 * highest, highest / 2),
      3: await surge(site, 3 * highest, highest / 2),
    };
  });
  note(
    `highest rate served well: ${ranged(each((run) => run.highest))} a second; easy median ${ranged(each((run) => run.easyMs))} ms`,
  );
  for (const times of [2, 3]) {
    const of = (figure) => each((run) => figure(run[times], run));
    const shares = of(({ perSecond }, { highest }) => (100 * perSecond) / highest);
    const waits = of(({ p90 }, { easyMs }) => p90 / easyMs);
    const [lost, uncounted] = [of(({ others, told }) => others - told.count), of((run) => run.uncounted)];
    const [failedAfter, slowerAfter] = [
      of(({ after }) => after.others),
      of(({ after }, { easyMs }) => after.median / easyMs),
    ];
    note(`at ${times} times that`);
    target(middle(shares) >= 90, `${ranged(shares)}% of that rate gets in`);
    target(
      middle(waits) <= 10,
      `90th percentile ${ranged(of(({ p90 }) => p90))} ms, ${ranged(waits, 1)} times the easy median`,
    );
    target(
      middle(lost) === 0 && middle(uncounted) === 0,
      `the rest are told after a median of ${ranged(of(({ told }) => told.median))} ms; neither in nor told ${ranged(lost)}; not in the metrics ${ranged(uncounted)}`,
    );
    target(
      middle(failedAfter) === 0 && middle(slowerAfter) <= 1.5,
      `from 2 s after: failed ${ranged(failedAfter)}, median ${ranged(slowerAfter, 2)} times the easy one`,
    );
  }
  const charged = await site.value(
    `SELECT count(*)::int FROM vmgate.audit_events WHERE event = 'sign_in_failed' AND at > $1`,
    began,
  );
  target(charged === 0, `${charged} failures charged`);
}

/** The node's estimate is then too high, as it was made before the other program began. */
async function crowded(site) {
  const SECONDS = 30;
  const each = await runs(async () => {
    await warmGate(site);
    const other = spawn(process.execPath, [
      '-e',
      `for (const end = Date.now() + ${SECONDS + 5}e3; Date.now() < end; );`,
    ]);
    return surge(site, 80, 10, SECONDS).finally(() => other.kill());
  });
  const lost = each(({ others, told }) => others - told.count);
  target(
    Math.max(...lost) === 0,
    `80 a second beside a program that would fill a core: ${ranged(each((run) => run.perSecond))} a second get in, median ${ranged(each((run) => run.median))} ms, 90th percentile ${ranged(each((run) => run.p90))} ms; neither in nor told ${ranged(lost)}`,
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
  const during = async (rate, flooding) =>
    summarise((await Promise.all([atRate(8, 15, () => site.call()), atRate(rate, 15, flooding)]))[0], OPENED);
  const floods = {
    'from one number': () => site.call({ from: victim, keys: WRONG_PIN }),
    'at one mailbox': (index) => site.call({ from: `555${index}`, number: `8700${victim}`, keys: WRONG_PIN }),
  };
  for (const [rate, name] of [30, 60].flatMap((each) => Object.keys(floods).map((kind) => [each, kind]))) {
    const each = await runs(() => during(rate, floods[name]));
    const failed = each(({ others }) => others);
    target(
      Math.max(...failed) === 0,
      `120 sign-ins beside ${rate} calls a second ${name}: failed ${ranged(failed)}; median ${ranged(each(({ median }) => median))} ms, 99th percentile ${ranged(each(({ p99 }) => p99))} ms`,
    );
  }
  note(`${(await site.events(victim)).length} audit rows`);
  await site.sql('SELECT vmgate.unlock($1)', victim);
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
export const PHONE_BENCHMARKS = { speed, aim, cold, unknown, flood, outage, overload, crowded, memory, scale };
