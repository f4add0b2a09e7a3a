/** More calls than the machine can take, and calls beside other work. */
import { spawn } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { times, WRONG_PIN } from '../support/stores.js';
import { Script } from '../support/vmrest.js';
import { webSettings } from '../support/web.js';
import { atRate, summarise } from './caller.js';
import { middle, note, ranged, target } from './report.js';
import { load, OPENED, runs, warmGate } from './runs.js';

/** A rate is served well if nobody is turned away, and the median is within 1.5 times the easy one. */
async function highestServedWell(site, easyMs) {
  for (let rate = 20; ; rate += 5) {
    const { others, median } = await load(site, rate, 10, () => site.call());
    if (others > 0 || median > 1.5 * easyMs) return rate - 5;
  }
}

async function surge(site, rate, normalRate, seconds = 15) {
  const counted = () => site.gate.metric('calls_total{result="full"}');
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

export async function overload(site) {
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
  for (const factor of [2, 3]) {
    const of = (figure) => each((run) => figure(run[factor], run));
    const shares = of(({ perSecond }, { highest }) => (100 * perSecond) / highest);
    const waits = of(({ p90 }, { easyMs }) => p90 / easyMs);
    const [lost, uncounted] = [of(({ others, told }) => others - told.count), of((run) => run.uncounted)];
    const [failedAfter, slowerAfter] = [
      of(({ after }) => after.others),
      of(({ after }, { easyMs }) => after.median / easyMs),
    ];
    note(`at ${factor} times that`);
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
export async function crowded(site) {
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

export async function flood(site) {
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

export async function scripts(site) {
  const [SCRIPTS, SECONDS] = [80, 15];
  const settings = await webSettings(site);
  await warmGate(site, settings);
  const admins = await times(10, () => site.webUser('is_admin = true'));
  const each = await runs(async () => {
    const end = Date.now() + SECONDS * 1000;
    const answers = [];
    const keepAsking = async (index) => {
      const script = new Script(settings.WEB_URL, admins[index % admins.length].alias);
      while (Date.now() < end) answers.push((await script.get('users?rowsPerPage=1')).status);
    };
    const [calls] = await Promise.all([atRate(15, SECONDS, () => site.call()), times(SCRIPTS, keepAsking)]);
    return { ...summarise(calls, OPENED), served: answers.filter((status) => status === 200).length / SECONDS };
  });
  const failed = each(({ others }) => others);
  target(
    Math.max(...failed) === 0,
    `15 calls a second beside ${SCRIPTS} scripts: failed ${ranged(failed)}; median ${ranged(each(({ median }) => median))} ms; the scripts get ${ranged(each(({ served }) => served))} answers a second`,
  );
}
