/** What the benchmarks of calls share. */
import { atRate, summarise } from './caller.js';

export const OPENED = 'vm-youhave';
/** The machine's speed drifts, so a figure is the median of so many runs, and the two sides take turns. */
const RUNS = Number(process.env.RUNS ?? 5);

export async function runs(work) {
  const results = [];
  while (results.length < RUNS) results.push(await work());
  return (figure) => results.map(figure);
}

export async function warmGate(site, settings?) {
  await site.restartGate(settings);
  await atRate(20, 10, () => site.call());
}

/** The times of calls at a steady rate, and what each cost the server and Asterisk. */
export async function load(site, rate, seconds, place) {
  const cpu = () => [site.cpuMs(), site.cpuMs(site.asterisk.service.pid)];
  const before = cpu();
  const times = summarise(await atRate(rate, seconds, place), OPENED);
  const [serverMs, asteriskMs] = cpu().map((after, index) => (after - before[index]) / (rate * seconds));
  return { ...times, serverMs, asteriskMs };
}
