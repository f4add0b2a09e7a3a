import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import type { Queryable } from './database.js';

const FOLDER = fileURLToPath(new URL('migrations', import.meta.url));

export interface Migrated {
  readonly applied: string[];
  readonly warnings: string[];
}

/** Brings the schema up to date in one transaction. Nodes that start together take turns. */
export async function migrate(url: string): Promise<Migrated> {
  const { runner } = await import('node-pg-migrate');
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 10_000 });
  const warnings: string[] = [];
  client.on('notice', ({ severity, message }) => severity === 'WARNING' && message && warnings.push(message));
  await client.connect().catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot connect to PostgreSQL (DATABASE_URL): ${error.message || error.code}`);
  });
  try {
    const ignore = (): void => {};
    const applied = await runner({
      dbClient: client,
      dir: FOLDER,
      direction: 'up',
      migrationsSchema: 'vmgate',
      migrationsTable: '_migrations',
      createMigrationsSchema: true,
      singleTransaction: true,
      advisoryLockMode: 'wait',
      logger: { info: ignore, warn: ignore, error: ignore },
    });
    const roles = readFileSync(new URL('roles.sql', import.meta.url), 'utf8');
    await client.query(`SELECT pg_advisory_xact_lock(hashtext('vmgate roles')); ${roles}`);
    return { applied: applied.map(({ name }) => name), warnings };
  } finally {
    await client.end();
  }
}

export async function pendingMigrations(database: Queryable): Promise<string[]> {
  const [table] = await database.query<{ found: boolean }>(
    `SELECT to_regclass('vmgate._migrations') IS NOT NULL AS found`,
  );
  const rows = table?.found ? await database.query<{ name: string }>('SELECT name FROM vmgate._migrations') : [];
  const known = readdirSync(FOLDER).map((file) => file.replace(/\.sql$/, ''));
  return known.filter((name) => !rows.some((row) => row.name === name));
}
