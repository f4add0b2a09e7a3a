/** What one sign-in is made of, counted on the wire and in Asterisk's log. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { findAsterisk } from '../../src/programs/find.js';
import { run, withArguments } from '../../src/programs/program.js';
import { ROOT, scratch } from '../support/command.js';
import { relayTo } from '../support/relay.js';
import { fetching } from '../support/stores.js';
import { atRate } from './caller.js';
import { fixed, note } from './report.js';

const [RATE, SECONDS] = [20, 10];

/** For each setting that names a peer, what marks one of each thing in its traffic. */
const MARKS = {
  ARI_URL: { 'ARI requests': /^[A-Z]+ \/ari\//gm, 'ARI events': /"asterisk_id"/g },
  DATABASE_URL: { 'round trips to PostgreSQL': new RegExp(`Z${Buffer.from([0, 0, 0, 5])}[ITE]`, 'g') },
  REDIS_URL: { 'commands to Redis': /^\*\d+\r\n\$\d+\r\n[a-z]+\r\n\$/gm },
};

export async function counts(site) {
  let totals = {};
  const add = (name, text, mark) => {
    totals[name] = (totals[name] ?? 0) + (text.match(mark)?.length ?? 0);
  };
  const settings = { NODE_OPTIONS: `--require "${join(ROOT, 'test/bench/hashes.cjs')}"` };
  const relays = [];
  for (const [setting, marks] of Object.entries(MARKS)) {
    const url = new URL(site.env[setting]);
    const relay = await relayTo(Number(url.port), (bytes) => {
      for (const [name, mark] of Object.entries(marks)) add(name, bytes.toString('latin1'), mark);
    });
    relays.push(relay);
    settings[setting] = Object.assign(url, { port: relay.port }).href;
  }
  await site.restartGate(settings);

  const { program } = await findAsterisk(fetching);
  const cli = (command) =>
    run(withArguments(program, '-C', join(site.asterisk.config, 'asterisk.conf'), '-rx', command));
  const log = join(scratch(), 'steps');
  await cli(`logger add channel ${log} verbose(3)`);
  [totals, site.gate.stderr] = [{}, ''];
  await atRate(RATE, SECONDS, () => site.call());
  await delay(500);
  await cli(`logger remove channel ${log}`);
  add('dialplan steps', readFileSync(log, 'latin1'), /Executing \[/g);
  add('hashes', site.gate.stderr, /hashed/g);
  for (const [name, total] of Object.entries(totals)) note(`${name} a call: ${fixed(total / (RATE * SECONDS))}`);
  await site.gate.kill();
  for (const relay of relays) relay.close();
}
