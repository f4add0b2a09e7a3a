import pg from 'pg';
import type { Origin } from '../auth/account.js';
import { StoreUnavailable } from '../auth/stores.js';

/** PostgreSQL understood the statement and refused its data. The message says why, in an administrator's terms. */
export class DataRefused extends Error {
  constructor(
    message: string,
    readonly code: string,
  ) {
    super(message);
  }
}

export interface Queryable {
  /** A statement given with a `name` is planned once per connection. */
  query<Row>(sql: string | { name: string; text: string }, values?: readonly unknown[]): Promise<Row[]>;
}

/** SQLSTATE classes: bad data, broken constraint, and RAISE in a function. */
const REFUSALS = /^(22|23|P0)/;
const UNDEFINED_OBJECT = /^(42P01|3F000|42883|42703)$/;
const CONNECT_MS = 10_000;

function translate(error: unknown): Error {
  if (!(error instanceof pg.DatabaseError)) {
    const { message, code } = error as NodeJS.ErrnoException;
    return new StoreUnavailable('postgres', message || (code ?? 'no answer'));
  }
  const { code = '', constraint, hint, message } = error;
  if (UNDEFINED_OBJECT.test(code)) return new StoreUnavailable('postgres', `${message}; run "vmgate migrate"`);
  if (!REFUSALS.test(code)) return new StoreUnavailable('postgres', message);
  if (code === '23503' && error.detail?.includes('is still referenced'))
    return new DataRefused(`it is still in use, in ${error.table}`, code);
  // Constraints are named as sentences. The error's detail is left out, as it quotes the whole row.
  const cause =
    constraint && /_(must|already|contradicts)_/.test(constraint) ? constraint.replaceAll('_', ' ') : message;
  return new DataRefused(hint ? `${cause}. ${hint}` : cause, code);
}

async function run<Row>(
  client: pg.Pool | pg.PoolClient,
  ...[sql, values = []]: Parameters<Queryable['query']>
): Promise<Row[]> {
  try {
    const result = await client.query({ ...(typeof sql === 'string' ? { text: sql } : sql), values: [...values] });
    return result.rows as Row[];
  } catch (error) {
    throw translate(error);
  }
}

/** A pool whose failures are `StoreUnavailable` or `DataRefused`. */
export class Database implements Queryable {
  private readonly pool: pg.Pool;

  /** With `deadlineMs`, no statement keeps a caller waiting for longer. */
  constructor(url: string, deadlineMs?: number) {
    this.pool = new pg.Pool({
      connectionString: url,
      application_name: 'vmgate',
      connectionTimeoutMillis: deadlineMs ?? CONNECT_MS,
      query_timeout: deadlineMs,
      // Without this, a statement that we have given up on would keep its connection for as long as it waits on a lock.
      lock_timeout: deadlineMs,
      idleTimeoutMillis: 0,
      keepAlive: true,
      allowExitOnIdle: true,
    });
    // A lost connection fails the statement that is using it, if any. Unheard, its error would end the process.
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  query<Row>(...args: Parameters<Queryable['query']>): Promise<Row[]> {
    return run(this.pool, ...args);
  }

  /** The audit events that triggers write within it carry `origin`. */
  async transaction<T>(origin: Origin, work: (transaction: Queryable) => Promise<T>): Promise<T> {
    const client = await this.pool.connect().catch((error: unknown) => Promise.reject(translate(error)));
    try {
      await run(client, 'BEGIN');
      await run(client, 'SELECT vmgate._set_origin($1, $2, $3)', [
        origin.interface,
        origin.source,
        origin.administrator,
      ]);
      const result = await work({ query: (...args) => run(client, ...args) });
      await run(client, 'COMMIT');
      client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls back, without waiting on a server that may be frozen.
      client.release(true);
      throw error;
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }
}

/** The row of a statement that always returns one. */
export function only<Row>([row]: readonly Row[]): Row {
  if (row === undefined) throw new StoreUnavailable('postgres', 'a row that must exist is missing');
  return row;
}

/** For a transaction that adds many rows: the planner would go on scanning tables that it believes to be tiny. */
export async function expectGrowth(transaction: Queryable): Promise<void> {
  await transaction.query('SET LOCAL enable_seqscan = off');
  // A scan that cannot be avoided now looks so costly that it would be compiled first.
  await transaction.query('SET LOCAL jit = off');
}
