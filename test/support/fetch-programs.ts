import { findAsterisk, findBaresip, unpackAsterisk } from '../../src/programs/find.js';
import { fetchSpeechFiles } from '../../src/speech/files.js';
import { findDovecot } from '../../src/standalone/local-dovecot.js';
import { findChromium } from './browser.js';
import { findCurl, findPgBouncer, findSecurityTools, findSlapd, findSqlite, findVoices } from './programs.js';

/** Gets every real program once, so that no download takes a test's time. One that cannot be had fails the run. */
export default async function setup() {
  const fetching = { progress: console.error };
  await Promise.all([
    findAsterisk(fetching).then(() => unpackAsterisk(fetching)),
    findBaresip(fetching),
    findDovecot(fetching),
    findChromium(),
    findSlapd(),
    findSecurityTools(),
    findCurl(),
    findPgBouncer(),
    findSqlite(),
    findVoices(),
    fetchSpeechFiles(true, fetching),
  ]);
}
