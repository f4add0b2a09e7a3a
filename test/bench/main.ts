/** `npm run bench [-- NAME...]`. Everything runs on loopback, for a fixed number of calls. */

import { cpus, totalmem } from 'node:os';
import { removeScratch } from '../support/command.js';
import { backup } from './backup.js';
import { branchCycle } from './branch.js';
import { consolePages } from './console.js';
import { counts } from './counts.js';
import { following } from './following.js';
import { imap } from './imap.js';
import { PHONE_BENCHMARKS } from './phone.js';
import { Site } from './site.js';
import { speech } from './speech.js';
import { table } from './table.js';
import { vmrest } from './vmrest.js';

/** They run in this order, as the later ones leave the site large, or change its callers' PINs. */
const ALL = {
  imap,
  branch: branchCycle,
  counts,
  ...PHONE_BENCHMARKS,
  console: consolePages,
  vmrest,
  backup,
  speech,
  table,
  following,
};
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ALL);
if (names.some((name) => !ALL[name])) throw new Error(`the benchmarks are: ${Object.keys(ALL).join(', ')}`);

console.log(`${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`);
console.log('Times of calls are median / 99th percentile, from releasing # to the first sound.');
const site = new Site();
try {
  if (names.some((name) => name !== 'following')) await site.start();
  for (const name of Object.keys(ALL).filter((each) => names.includes(each))) {
    console.log(`\n${name}`);
    await ALL[name](site);
  }
} finally {
  await site.stop();
  removeScratch();
}
