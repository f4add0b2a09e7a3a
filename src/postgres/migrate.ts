import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { only, type Queryable } from './database.js';

const FOLDER = fileURLToPath(new URL('migrations', import.meta.url));

export interface Migrated {
  readonly applied: string[];
  readonly warnings: string[];
}

/** The lock of node-pg-migrate, which earlier releases hold while they migrate. */
const MIGRATION_LOCK = 7241865325823964;

/** Oldest first. */
export const knownMigrations = (): string[] =>
  readdirSync(FOLDER)
    .map((file) => file.replace(/\.sql$/, ''))
    .sort();

/**
 * One transaction on a schema that has been brought up to date within it. Nodes that start together take turns. The
 * runner's own lock is a session's, which PgBouncer would leave with some other client.
 */
export async function migrate(url: string, andThen?: (transaction: pg.Client) => Promise<void>): Promise<Migrated> {
  const client = await connectTo(url);
  const warnings: string[] = [];
  client.on('notice', ({ severity, message }) => {
    if (severity === 'WARNING' && message) warnings.push(message);
  });
  try {
    await client.query(`BEGIN; SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`);
    warnings.push(...(await prepareSchema(client)));
    const applied = await applyMigrations(client);
    await andThen?.(client);
    await client.query(`${readFileSync(new URL('roles.sql', import.meta.url), 'utf8')}; COMMIT`);
    // Services migrate at every start, and a site that has chosen to do without a role need not hear of it each time.
    return { applied, warnings: applied.length > 0 ? warnings : [] };
  } finally {
    await client.end();
  }
}

/** A connection of its own, with no deadline. */
export async function connectTo(url: string): Promise<pg.Client> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 10_000 });
  // The statement that is running, or the next, fails too.
  client.on('error', () => {});
  await client.connect().catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot connect to PostgreSQL (DATABASE_URL): ${error.message || error.code}`);
  });
  return client;
}

/** Runs the next `count` that are due, or all, within the caller's transaction. Resolves to their names. */
export async function applyMigrations(transaction: pg.Client, count?: number): Promise<string[]> {
  const { runner } = await import('node-pg-migrate');
  const ignore = (): void => {};
  const query = async (text: string, values?: unknown[]): Promise<unknown> =>
    /^(BEGIN|COMMIT|ROLLBACK)$/.test(text) || transaction.query(text, values);
  const applied = await runner({
    ...{ dbClient: { query } as pg.Client, dir: FOLDER, direction: 'up', count },
    ...{ migrationsSchema: 'vmgate', migrationsTable: '_migrations', singleTransaction: true, noLock: true },
    logger: { info: ignore, warn: ignore, error: ignore },
  });
  return applied.map(({ name }) => name);
}

/** Resolves to warnings. Even "CREATE SCHEMA IF NOT EXISTS" needs a privilege that the schema's owner may lack. */
async function prepareSchema(client: pg.Client): Promise<string[]> {
  const { rows } = await client.query<{ encoding: string; has_schema: boolean; in_use: boolean }>(
    `SELECT current_setting('server_encoding') AS encoding, to_regnamespace('vmgate') IS NOT NULL AS has_schema,
       to_regclass('vmgate.users') IS NOT NULL AS in_use`,
  );
  const { encoding, has_schema: hasSchema, in_use: inUse } = only(rows);
  if (!hasSchema) await client.query('CREATE SCHEMA vmgate');
  if (encoding === 'UTF8') return [];
  const advice = `a database made with "createdb --encoding UTF8 --template template0"`;
  if (!inUse) throw new Error(`the database's encoding is ${encoding}, which cannot hold every name. Use ${advice}.`);
  return [
    `The database's encoding is ${encoding}, which cannot hold every name. Dump it, and restore it into ${advice}.`,
  ];
}

export async function pendingMigrations(database: Queryable): Promise<string[]> {
  const [table] = await database.query<{ found: boolean }>(
    `SELECT to_regclass('vmgate._migrations') IS NOT NULL AS found`,
  );
  const rows = table?.found ? await database.query<{ name: string }>('SELECT name FROM vmgate._migrations') : [];
  return knownMigrations().filter((name) => !rows.some((row) => row.name === name));
}
