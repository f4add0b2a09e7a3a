import { freePort } from '../../src/programs/ports.js';
import { enlist, serveOn } from '../support/branch.js';
import { PIN, Stores } from '../support/stores.js';
import { fixed, note, target } from './report.js';

const USERS = 5000;

/** Times the whole command, start-up included. Every user has a real hash and one alternate extension. */
export async function branchCycle() {
  const [centre, branch] = await Promise.all([new Stores().start(), new Stores().start()]);
  try {
    const port = await freePort();
    centre.env.CENTRE_URL = `http://127.0.0.1:${port}`;
    const [node] = await Promise.all([serveOn(branch, ['--branch']), serveOn(centre, [], { HTTP_PORT: port })]);
    await enlist(centre, branch, 'north', node.url);
    await centre.manyUsers(Array.from({ length: USERS }, (_, index) => String(100_000 + index)));
    await centre.sql(`INSERT INTO vmgate.alternate_extensions SELECT extension, '+1202' || extension || '0' FROM vmgate.users;
                      INSERT INTO vmgate.branch_users SELECT 'north', id FROM vmgate.users; ANALYZE`);

    const timed = async () => {
      const began = performance.now();
      const { code, stderr } = await centre.command(['branch', 'provision', 'north']);
      if (code !== 0) throw new Error(stderr);
      return (performance.now() - began) / 1000;
    };
    const first = await timed();
    target(
      first < 10 && (await branch.attempt('104999', PIN)) === 'admitted',
      `the first cycle of ${USERS} users: ${fixed(first)} s`,
    );
    note(`a cycle with no change: ${fixed(await timed())} s`);
  } finally {
    await Promise.all([centre.stop(), branch.stop()]);
  }
}
