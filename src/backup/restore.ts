/**
 * Replaces the rows, in one transaction. The tables themselves stay, and with them the site's own views and grants, and
 * the statements that running servers have prepared.
 */

import type pg from 'pg';
import type { Keyring } from '../auth/secrets/keyring.js';
import { openBox } from '../auth/secrets/secret-box.js';
import { DEADLOCK, LOCK_NOT_AVAILABLE } from '../postgres/database.js';
import { applyMigrations, knownMigrations, migrate } from '../postgres/migrate.js';
import { type Header, keyOf, readBackup, tooNew } from './file.js';
import type { Surroundings } from './surroundings.js';
import { migrationsOf, quoted, SESSION, type Table, tablesOf } from './tables.js';

export interface CheckedBackup {
  readonly path: string;
  readonly header: Header;
  readonly surroundings: Surroundings;
}

/** Reads all of it, and touches nothing. */
export async function checkBackup(path: string, keyring: Keyring): Promise<CheckedBackup> {
  const parts = readBackup(path, keyring);
  const header = (await parts.next()).value as Header;
  for await (const _ of parts);
  const known = knownMigrations();
  if (header.migrations.some((name, index) => name !== known[index])) throw tooNew(path);
  const key = keyOf(keyring, header.peppers[0]);
  return { path, header, surroundings: JSON.parse((key && openBox(key, header.sealed)) ?? '') as Surroundings };
}

/** Redis is not asked, as it may be out of reach. What it holds belongs to epochs, and these are later than any it has seen. */
const afterwards = (sessionEpoch: number): string => `
  UPDATE vmgate.credentials c SET locked_until = vmgate._locked_until(c), lock_epoch = vmgate._next_epoch(lock_epoch);
  DELETE FROM vmgate._pending_locks;
  UPDATE vmgate.users SET session_epoch = greatest(session_epoch + 1, ${sessionEpoch});
  -- A link that has been used since would work again.
  DELETE FROM vmgate._links;
  UPDATE vmgate._pbx_mailboxes SET seen = seen || '{"isRestored": true}'`;

/** In seconds since 2020, which a column of integers holds for long enough. */
const NEXT_SESSION_EPOCH = `
  SELECT greatest(max(session_epoch) + 1, extract(epoch FROM now() - timestamptz '2020-01-01Z')::int) AS epoch FROM vmgate.users`;

const SEQUENCES = `
  SELECT format('SELECT setval(%1$L, greatest(max(%2$I), nextval(%1$L))) FROM vmgate.%3$I', name, attname, relname) AS statement
  FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped, pg_get_serial_sequence(c.oid::regclass::text, attname) AS name
  WHERE relnamespace = to_regnamespace('vmgate') AND relkind = 'r' AND relname <> '_migrations' AND name IS NOT NULL`;

const AUDIT = `INSERT INTO vmgate.audit_events (interface, event, detail) VALUES ('cli', 'backup_restored', jsonb_build_object('made_at', $1::text))`;

const PATIENCE_MS = 30_000;

const listOf = (tables: readonly Table[]): string => tables.map(({ name }) => `vmgate.${quoted(name)}`).join();

/** Resolves to warnings. */
export async function restoreBackup(url: string, keyring: Keyring, backup: CheckedBackup): Promise<string[]> {
  const warnings: string[] = [];
  const migrated = await migrate(url, async (client) => {
    const known = knownMigrations();
    if ((await migrationsOf(client)).length > known.length)
      throw new Error('the database belongs to a newer vmgate; restore with that one');
    await client.query(SESSION);
    const tables = await tablesOf(client);
    const load = async (): Promise<void> => void warnings.push(...(await loadRows(client, keyring, backup)));
    const isOlder = backup.header.migrations.length < known.length;
    const staged = isOlder ? await stage(client, backup.header, load) : [];

    await lock(client, tables);
    const epoch = (await client.query<{ epoch: number }>(NEXT_SESSION_EPOCH)).rows[0]?.epoch ?? 0;
    await refill(client, tables, async () => {
      await (isOlder ? copyStaged(client, staged) : load());
      await client.query(afterwards(epoch));
    });
    await client.query(AUDIT, [backup.header.madeAt]);
    await client.query(`ANALYZE ${listOf(tables)}`);
  });
  return [...migrated.warnings, ...warnings];
}

/** It waits only briefly each time, so that sign-ins go on while an open transaction is in the way. */
async function lock(client: pg.Client, tables: readonly Table[]): Promise<void> {
  for (const until = performance.now() + PATIENCE_MS; performance.now() < until; ) {
    try {
      await client.query(
        `SAVEPOINT turn; SET LOCAL lock_timeout = '500ms'; LOCK ${listOf(tables)}; SET LOCAL lock_timeout = 0`,
      );
      return;
    } catch (error) {
      if (![LOCK_NOT_AVAILABLE, DEADLOCK].includes((error as pg.DatabaseError).code ?? '')) throw error;
      await client.query('ROLLBACK TO turn; SELECT pg_sleep(1)');
    }
  }
  throw new Error('an open transaction is using the tables. Look in pg_stat_activity for "idle in transaction"');
}

/** No trigger fires, as the backup has all that they made. Foreign keys and other constraints are still checked. */
async function refill(client: pg.Client, tables: readonly Table[], fill: () => Promise<void>): Promise<void> {
  const triggers = (action: string): string =>
    tables.map((table) => `ALTER TABLE ${listOf([table])} ${action} TRIGGER USER;`).join('');
  await client.query(`${triggers('DISABLE')} TRUNCATE ${listOf(tables)}`);
  await fill();
  for (const { statement } of (await client.query<{ statement: string }>(SEQUENCES)).rows)
    await client.query(statement);
  await client.query(triggers('ENABLE'));
}

/** Resolves to warnings of what a site had added to the schema, and this database lacks. */
async function loadRows(client: pg.Client, keyring: Keyring, { path, header }: CheckedBackup): Promise<string[]> {
  const tables = new Map((await tablesOf(client)).map((table) => [table.name, table.columns]));
  const lacking: string[] = [];
  let insert: string | null = null;
  for await (const part of readBackup(path, keyring)) {
    if (typeof part === 'string') {
      if (insert) await client.query(insert, [part]);
    } else if ('table' in part) {
      const types = tables.get(part.table) ?? {};
      const kept = part.columns.flatMap((name, index) =>
        Object.hasOwn(types, name) ? { name: quoted(name), value: `(r ->> ${index})::${types[name]}` } : [],
      );
      lacking.push(
        ...part.columns.filter((name) => !Object.hasOwn(types, name)).map((name) => `${part.table}.${name}`),
      );
      const into = `vmgate.${quoted(part.table)} (${kept.map(({ name }) => name)}) OVERRIDING SYSTEM VALUE`;
      insert =
        kept.length > 0
          ? `INSERT INTO ${into} SELECT ${kept.map(({ value }) => value)} FROM jsonb_array_elements($1) AS r`
          : null;
    } else if (part.sealed !== header.sealed) throw new Error(`${path} has been replaced since it was checked`);
  }
  return lacking.length > 0
    ? [`This database has no place for these, so they were not restored: ${lacking.join(', ')}.`]
    : [];
}

/** Loads an older backup into a schema of its own time, and migrates that. No other session sees the real one set aside. */
async function stage(client: pg.Client, { migrations }: Header, load: () => Promise<void>): Promise<Table[]> {
  await client.query('ALTER SCHEMA vmgate RENAME TO vmgate_set_aside; CREATE SCHEMA vmgate');
  await applyMigrations(client, migrations.length);
  await refill(client, await tablesOf(client), load);
  await applyMigrations(client);
  const tables = await tablesOf(client);
  await client.query('ALTER SCHEMA vmgate RENAME TO vmgate_staged; ALTER SCHEMA vmgate_set_aside RENAME TO vmgate');
  return tables;
}

async function copyStaged(client: pg.Client, tables: readonly Table[]): Promise<void> {
  for (const { name, columns } of tables) {
    const names = Object.keys(columns).map(quoted);
    await client.query(
      `INSERT INTO vmgate.${quoted(name)} (${names}) OVERRIDING SYSTEM VALUE SELECT ${names} FROM vmgate_staged.${quoted(name)}`,
    );
  }
  await client.query('DROP SCHEMA vmgate_staged CASCADE');
}
