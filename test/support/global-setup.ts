/** What every run needs, once, before any test. */
import { appendFileSync, chmodSync, mkdtempSync, readFileSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { migrate } from '../../src/postgres/migrate.js';
import { findRedis } from '../../src/programs/find.js';
import { Home } from '../../src/standalone/home.js';
import { preparePostgres } from '../../src/standalone/local-postgres.js';

const fetching = { progress: console.error };
const MEMORY = '/dev/shm';
const ROOM = 3 * 2 ** 30;

/** On a disk, one test's flush can hold another's store past its deadline. */
function temporaryFolder() {
  const options = new RegExp(`^\\S+ ${MEMORY} tmpfs (\\S+)`, 'm').exec(readFileSync('/proc/mounts', 'utf8'))?.[1];
  if (process.env.TMPDIR || !options?.startsWith('rw') || options.includes('noexec')) return tmpdir();
  const { bavail, bsize } = statfsSync(MEMORY);
  return bavail * bsize >= ROOM ? MEMORY : tmpdir();
}

/** A home with a migrated PostgreSQL, which each test file copies. */
async function makeTemplate(folder) {
  const home = await Home.open(folder);
  const { service, url } = await preparePostgres(home, fetching);
  // Tests kill PostgreSQL, but not the machine. With mmap, a killed one leaves nothing outside its folder.
  const settings = ['fsync = off', 'shared_buffers = 32MB', 'dynamic_shared_memory_type = mmap'];
  appendFileSync(join(folder, 'postgres/data/postgresql.conf'), `${settings.join('\n')}\n`);
  await service.start();
  await migrate(url).finally(() => service.stop());
  home.close();
}

export default async function setup() {
  const folder = mkdtempSync(join(temporaryFolder(), 'vmgate-'));
  chmodSync(folder, 0o711);
  // Unlike a teardown, this also runs after Ctrl-C.
  process.once('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  const template = join(folder, 'template');
  Object.assign(process.env, { TMPDIR: folder, VMGATE_TEST_TEMPLATE: template });
  await Promise.all([makeTemplate(template), findRedis(fetching)]);
}
