import { findDovecot } from '../../src/standalone/local-dovecot.js';
import { findAsterisk, findBaresip, findPostgres, findRedis, unpackAsterisk } from '../../src/standalone/programs.js';
import { findChromium, findCurl, findSlapd, findVoices } from './programs.js';

/** Gets every real program once, before any test. One that cannot be had fails the run. */
export default async function setup() {
  const fetching = { progress: console.error };
  await findAsterisk(fetching);
  await unpackAsterisk(fetching);
  await findPostgres(undefined, fetching);
  await findRedis(fetching);
  await findBaresip(fetching);
  await findDovecot(fetching);
  await findChromium();
  await findSlapd();
  await findCurl();
  await findVoices();
}
