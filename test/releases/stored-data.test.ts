import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { scratch } from '../support/command.js';
import { NEW_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';
import { attempt, fixture, RELEASES, restore, Site, TODAY } from './release.js';
import { migrationsOf } from './surface.js';

/** The rows of every table and public view. The dates of expiry are left out: they are worked out, not stored. */
async function contentsOf(site) {
  const tables = await site.sql(
    `SELECT table_name AS name FROM information_schema.tables
     WHERE table_schema = 'vmgate' AND (table_type = 'BASE TABLE' OR table_name !~ '^_')`,
  );
  const contents = {};
  for (const { name } of tables) {
    const rows = await site.sql(
      `SELECT to_jsonb(t) - 'pin_expires_at' - 'password_expires_at' AS row FROM vmgate.${name} t`,
    );
    contents[name] = rows.map(({ row }) => row);
  }
  return contents;
}

/** The rows that are gone or changed. A later release may add tables, columns and rows. */
const lost = (before, after) =>
  Object.entries(before).flatMap(([table, rows]) => {
    const columns = Object.keys(rows[0] ?? {});
    const text = (row) => JSON.stringify(columns.map((column) => [column, row[column]]));
    const kept = new Set(after[table]?.map(text));
    return rows.filter((row) => !kept.has(text(row))).map((row) => ({ table, row }));
  });

async function expectSignIns(url, expected) {
  const outcomes = [];
  for (const each of expected)
    outcomes.push({ ...each, outcome: await attempt(url, each.kind, each.who, each.secret) });
  expect(outcomes).toEqual(expected);
}

describe.each(RELEASES)('what $commit stored', (release) => {
  const { peppers, signIns, history, branch: north, invitation } = JSON.parse(fixture(release, 'secrets.json'));
  const [centre, branch] = [new Site(), new Site()];
  const stored = new Map();
  const migrated = new Map();
  const backup = join(scratch(), 'backup');

  async function upgrade(site, dump, env) {
    await site.start();
    await restore(site, release, dump);
    Object.assign(site.env, env);
    stored.set(site, await contentsOf(site));
    if (site === centre) await site.must(['backup', backup]);
    await site.must(['migrate']);
    migrated.set(site, await contentsOf(site));
  }

  async function expectRefused(secrets) {
    const refusals = secrets.map(async ({ kind, who, secret }) => {
      const { stderr } = await centre.command([kind, 'set', who, '--permanent'], { input: secret });
      expect(stderr, `the ${kind} of ${who}`).toContain('used before');
    });
    await Promise.all(refusals);
  }

  beforeAll(() =>
    Promise.all([
      upgrade(centre, 'centre.sql', {
        CREDENTIAL_PEPPER: peppers.current,
        CREDENTIAL_PEPPER_PREVIOUS: peppers.previous,
      }),
      upgrade(branch, 'branch.sql', { CREDENTIAL_PEPPER: peppers.branch }),
    ]),
  );
  afterAll(() => Promise.all([centre.stop(), branch.stop()]));

  test('migrating keeps every row and value of a centre and of a branch', () => {
    const forms = stored.get(centre)._secrets.map(({ kind, hash }) => `${kind} ${hash.split('$')[2]}`);
    expect(new Set(forms)).toEqual(
      new Set(['pin sha256', 'pin argon2', 'pin wrapped', 'password argon2', 'password wrapped']),
    );
    for (const site of [centre, branch]) {
      expect(migrated.get(site)._migrations.length).toBe(Object.keys(migrationsOf(TODAY)).length);
      expect(lost(stored.get(site), migrated.get(site))).toEqual([]);
    }
  });

  test('secrets sign in, locks hold and history is refused, before and after the server has sealed the hashes', async () => {
    // No server has run, so the PIN of 2008, which was made in SQL, is still unsealed.
    const used = [...history, signIns.find(({ who }) => who === '2008')];
    await expectRefused(used);
    const first = await centre.serve();
    await expectSignIns(first.url, signIns);

    const { pepper_id: current } = stored.get(centre).branches[0];
    // PINs move to the current pepper, and passwords to the one that is derived from it.
    const sealed = `SELECT array_agg(DISTINCT kind || ' ' || (pepper_id = $1)) || count(DISTINCT pepper_id)::text FROM vmgate._secrets`;
    await expect.poll(() => centre.value(sealed, current)).toEqual(['password false', 'pin true', '2']);
    await first.stop();
    const unhashed = stored.get(centre)._secrets.map(({ hash, pepper_id, ...rest }) => rest);
    const { audit_events, settings, credentials } = stored.get(centre);
    const lasting = { _secrets: unhashed, audit_events, settings, credentials };
    expect(lost(lasting, await contentsOf(centre))).toEqual([]);

    delete centre.env.CREDENTIAL_PEPPER_PREVIOUS;
    const second = await centre.serve();
    await expectSignIns(second.url, signIns);
    await expectRefused(used);
    const former = history.filter(({ who }) => ['2001', 'late'].includes(who));
    await expectSignIns(
      second.url,
      former.map((each) => ({ ...each, outcome: 'wrong' })),
    );
    await second.stop();
  });

  test('settings can still be changed while they hold what that release accepted', async () => {
    await centre.sql('UPDATE vmgate.settings SET max_imap_sessions = 7');
    expect(await centre.value('SELECT exempt_sources FROM vmgate.settings')).toEqual(
      stored.get(centre).settings[0].exempt_sources,
    );
  });

  test('an upgraded branch signs in its users, and takes a cycle from its upgraded centre', async () => {
    const [{ url }] = await Promise.all([branch.serve(['--branch']), centre.serve()]);
    await expectSignIns(url, north.signIns);
    // The address is kept encrypted, together with the branch's login.
    expect(JSON.parse(await centre.must(['branch', 'list', '--json']))).toMatchObject([
      { name: 'north', url: north.url, users: 3 },
    ]);

    await centre.must(['branch', 'add', 'north', '--url', url, '--username', 'hq'], north.password);
    await centre.must(['branch', 'assign', 'north', '2010']);
    await centre.must(['branch', 'provision', 'north']);
    await expectSignIns(url, [...north.signIns, signIns.find(({ who }) => who === '2010')]);
  });

  if (invitation) {
    test('an invitation that was mailed before the upgrade still sets a PIN, and the help desk still signs in', async () => {
      const { url } = await centre.serve();
      const client = new Client(url);
      await client.get(`/reset/choose?token=${invitation.token}`);
      await client.post('/reset/choose', { token: invitation.token, secret: NEW_PIN, again: NEW_PIN });
      expect(await attempt(url, 'pin', invitation.who, NEW_PIN)).toBe('admitted');
      const { secret } = signIns.find(({ who }) => who === 'desk');
      await client.signIn('desk', secret, '/admin');
      expect(await client.isSignedIn('/admin')).toBe(true);
    });
  }

  test('a backup from before the upgrade is migrated as it is restored', async () => {
    await centre.sql(`DELETE FROM vmgate.users WHERE extension = '2001'`);
    centre.env.CREDENTIAL_PEPPER_PREVIOUS = peppers.previous;
    await centre.must(['restore', backup, '--yes']);
    const before = migrated.get(centre);
    const steady = ({ lock_epoch, session_epoch, ...row }) => row;
    const rows = [
      'users',
      'credentials',
      'alternate_extensions',
      '_numbers',
      'audit_events',
      'authentication_rules',
      'branch_users',
    ];
    expect(
      lost(Object.fromEntries(rows.map((table) => [table, before[table].map(steady)])), await contentsOf(centre)),
    ).toEqual([]);
    expect(await centre.value(`SELECT to_regnamespace('vmgate_staged')`)).toBeNull();
  });
});
