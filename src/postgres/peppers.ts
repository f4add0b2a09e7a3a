import type { Keyring } from '../auth/secrets/keyring.js';
import type { Queryable } from './database.js';

/** The peppers that stored hashes and sealed secrets need. It skips through the index, so it is quick at any size. */
export async function peppersInUse(database: Queryable): Promise<string[]> {
  // A backup is made before an upgrade's migrations, when some of these are yet to come.
  const sealed = await database.query<{ name: string }>(
    `SELECT name FROM unnest('{vmgate.branches, vmgate._second_factors}'::text[]) AS name WHERE to_regclass(name) IS NOT NULL`,
  );
  const rows = await database.query<{ id: string }>(`
    WITH RECURSIVE found (id) AS (
      SELECT min(pepper_id) FROM vmgate._secrets
      UNION ALL
      SELECT (SELECT min(pepper_id) FROM vmgate._secrets WHERE pepper_id > found.id) FROM found WHERE found.id IS NOT NULL)
    SELECT id FROM found WHERE id ~ '^[0-9a-f]{12}$'
    ${sealed.map(({ name }) => `UNION SELECT pepper_id FROM ${name}`).join(' ')}`);
  return rows.map((row) => row.id);
}

/** One known pepper is enough: a few hashes with a damaged name must not keep the server down. */
export async function hasPepper(database: Queryable, keyring: Keyring): Promise<boolean> {
  const used = await peppersInUse(database);
  return used.length === 0 || used.some((id) => keyring.ids.includes(id));
}

/** With the wrong pepper nobody could sign in, and new hashes would be of no use to the other nodes. */
export async function checkPepper(database: Queryable, keyring: Keyring): Promise<void> {
  if (await hasPepper(database, keyring)) return;
  throw new Error(
    'CREDENTIAL_PEPPER is not the pepper that the stored hashes were made with. Restore that pepper; ' +
      'or, to move to this one, give the old one as CREDENTIAL_PEPPER_PREVIOUS. If it is lost, run "vmgate pepper reset".',
  );
}

/** An answer to `challenge` that only a process with this database and this pepper, which opens the same hashes, can give. */
export async function installationProof(database: Queryable, keyring: Keyring, challenge: string): Promise<string> {
  const rows = await database.query('SELECT current_database(), min(run_on)::text FROM vmgate._migrations');
  const lacking = (await peppersInUse(database)).filter((id) => !keyring.ids.includes(id)).sort();
  return keyring.sign('installation', JSON.stringify([challenge, rows, ...lacking]));
}
