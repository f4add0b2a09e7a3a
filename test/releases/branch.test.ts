import { afterAll, beforeAll, expect, test } from 'vitest';
import { NEW_PIN, PASSWORD, PIN, WRONG_PIN } from '../support/stores.js';
import { attempt, build, RELEASES, Site, TODAY } from './release.js';

const [older, newer] = [new Site(), new Site()];
const built = {};
beforeAll(async () => {
  for (const release of RELEASES) built[release.commit] = await build(release);
  await Promise.all([older.start(), newer.start()]);
});
afterAll(() => Promise.all([older.stop(), newer.stop()]));

const PAIRS = RELEASES.flatMap(({ commit }) => [
  [`today's centre and a branch of ${commit}`, commit, newer, older],
  [`a centre of ${commit} and today's branch`, commit, older, newer],
]);

test.each(PAIRS)('%s complete cycles, which carry PINs out and locks back', async (_, commit, centre, branch) => {
  await Promise.all([older.install(built[commit]), newer.install(TODAY)]);
  const [atCentre, atBranch] = await Promise.all([
    centre.serve(),
    branch.serve(['--branch']),
    branch.must(['admin', 'add', 'hq', '--permanent'], PASSWORD),
  ]);
  const cycle = () => centre.must(['branch', 'provision', 'north']);
  const signIn = (number, pin) => attempt(atBranch.url, 'pin', number, pin);
  const isLocked = (site) => site.value(`SELECT pin_locked FROM vmgate.account_status WHERE extension = '2001'`);

  await centre.sql(`
    UPDATE vmgate.user_templates SET needs_enrollment = false, pin_must_change = false;
    UPDATE vmgate.authentication_rules SET failed_attempts = 1, expires_after = '6 months' WHERE kind = 'pin';
    UPDATE vmgate.settings SET exempt_sources = '{127.0.0.0/8,192.0.2.7}';
    SELECT vmgate.add_user('2001', 'Sam', 'Sample'), vmgate.add_alternate_extension('2001', '2101')`);
  const madeInSql = await centre.value(`SELECT vmgate.add_user('2002', 'Pat', 'Sample')`);
  await Promise.all([
    centre.must(['pin', 'set', '2001', '--permanent'], PIN),
    centre.must(['branch', 'add', 'north', '--url', atBranch.url, '--username', 'hq'], PASSWORD),
  ]);
  await centre.must(['branch', 'assign', 'north', '2001', '2002']);
  await cycle();
  expect([await signIn('2001', PIN), await signIn('2101', PIN), await signIn('2002', madeInSql)]).toEqual([
    'admitted',
    'admitted',
    'admitted',
  ]);

  expect(await signIn('2001', WRONG_PIN)).toBe('locked');
  const failures = (site) => site.value(`SELECT count(*)::int FROM vmgate.audit_events WHERE event = 'sign_in_failed'`);
  await expect.poll(async () => [await isLocked(branch), await failures(branch)]).toEqual([true, 1]);
  await cycle();
  expect([await isLocked(centre), await failures(centre)]).toEqual([true, 1]);

  if (centre === newer) {
    await centre.sql(`
      SELECT vmgate.add_user(name, '', '') FROM unnest('{2002@south,frontdesk,2003@south}'::text[]) AS name;
      SELECT vmgate.add_alternate_extension('2003', '2101')`);
    await centre.must(['branch', 'assign', 'north', '2002@south', 'frontdesk', '2003']);
    await cycle();
    const [{ left_out }] = JSON.parse(await centre.must(['branch', 'list', '--json']));
    expect(left_out.sort()).toEqual(['2002@south', '2101 of 2003@south', 'frontdesk@default']);
    const held = `SELECT array_agg(extension || '@' || mailbox_context ORDER BY extension) FROM vmgate.users WHERE extension IS NOT NULL`;
    expect(await branch.value(held)).toEqual(['2001@default', '2002@default', '2003@south']);
  }

  await centre.must(['pin', 'set', '2001', '--permanent'], NEW_PIN);
  await cycle();
  await atCentre.stop();
  expect(await signIn('2001', NEW_PIN)).toBe('admitted');
  await atBranch.stop();
});
