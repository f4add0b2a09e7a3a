/** Sorts the test files by what they need, which is read from what they import. */
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { globSync } from 'tinyglobby';
import { BaseSequencer } from 'vitest/node';

const ASTERISK_OR_BROWSER = /\b(findAsterisk|unpackAsterisk|startStandalone|findChromium)\b/;
/** These need neither, but start server after server, or wait out a server's own timers. */
const TOO_LONG =
  /^test\/(releases\/|branch\/|security\/|stores\/(sites|held-rows)|mail\/notices|web\/(vmrest-safety|following))/;

function needsEither(file, seen = new Set()) {
  if (seen.has(file) || !file.startsWith('test/')) return false;
  seen.add(file);
  const text = readFileSync(file, 'utf8');
  const imports = [...text.matchAll(/^(?:import|export|\})[^'\n]*'(\.[^']*)\.js';$/gm)];
  return (
    ASTERISK_OR_BROWSER.test(text) || imports.some(([, path]) => needsEither(join(dirname(file), `${path}.ts`), seen))
  );
}

const files = globSync('test/**/*.test.ts', { ignore: 'test/deploy/**' });
/**
 * Speech, and keys that are timed, need a machine that does not stall. Installing is one process
 * at a time, and fills the core that they leave idle. They begin in this order.
 */
export const QUIET = [
  'speech/spoken-pin',
  'standalone/install',
  'speech/adopted',
  'calls/habits',
  'speech/service',
].map((name) => `test/${name}.test.ts`);
/** Forty calls at once fill both cores, and a recogniser that starts beside them holds the stores past their deadline. */
export const ALONE = ['test/calls/at-once.test.ts'];
export const QUICK = files.filter((file) => !needsEither(file) && !TOO_LONG.test(file));
export const SLOW = files.filter((file) => ![...QUICK, ...QUIET, ...ALONE].includes(file));

/** These wait for longest, so a run that began one late would end with nothing else to do. */
const FIRST = /office|drop-in|differential|faults\/|standalone\/|browser|notices|lockout|vmrest/;
/** Larger files go first otherwise, and these take long for their size. */
const NEXT =
  /releases\/|doctor|languages|by-hand|freepbx|branch\/sites|import-cases|follow|stores\/sites|calls\/|imap\/clients/;

function rankOf({ moduleId }) {
  const place = QUIET.findIndex((file) => moduleId.endsWith(file));
  return place >= 0 ? place : FIRST.test(moduleId) ? 0 : NEXT.test(moduleId) ? 1 : 2;
}

export class LongestFirst extends BaseSequencer {
  async sort(specifications) {
    const sorted = await super.sort(specifications);
    return sorted.sort((one, other) => rankOf(one) - rankOf(other));
  }
}
