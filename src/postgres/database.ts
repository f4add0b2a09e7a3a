import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import type { Logger } from 'pino';
import type { Origin } from '../auth/account.js';
import { DataRefused, RowHeld, StoreUnavailable } from '../auth/stores.js';
import { type Connection, Pool } from './pool.js';

export interface Queryable {
  /** A statement given with a `name` is planned once per connection. */
  query<Row>(sql: string | { name: string; text: string }, values?: readonly unknown[]): Promise<Row[]>;
}

/** Whoever began it commits it. The audit events that triggers write within it carry `origin`. */
export interface Transaction extends Queryable {
  readonly origin: Origin;
}

/** SQLSTATE classes: bad data, broken constraint, and RAISE in a function. */
const REFUSALS = /^(22|23|P0)/;
const UNDEFINED_OBJECT = /^(42P01|3F000|42883|42703)$/;
export const [LOCK_NOT_AVAILABLE, DEADLOCK] = ['55P03', '40P01'];
/** How long a transaction that steps aside waits for a row, and then how long until it tries again. */
const BRIEF_WAIT_MS = 25;
const STEP_ASIDE_MS = 100;

export type Work<T> = (transaction: Transaction) => Promise<T>;

function translate(error: unknown): Error {
  if (!(error instanceof pg.DatabaseError)) {
    const { message, code } = error as NodeJS.ErrnoException;
    return new StoreUnavailable('postgres', message || (code ?? 'no answer'));
  }
  const { code = '', constraint, hint, message } = error;
  if (code === LOCK_NOT_AVAILABLE) return new RowHeld();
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
  { client, hasSession }: Connection,
  ...[sql, values = []]: Parameters<Queryable['query']>
): Promise<Row[]> {
  const { name, text } = typeof sql === 'string' ? { name: undefined, text: sql } : sql;
  try {
    return (await client.query({ name: hasSession ? name : undefined, text, values: [...values] })).rows as Row[];
  } catch (error) {
    throw translate(error);
  }
}

/** A pool whose failures are `StoreUnavailable` or `DataRefused`. */
export class Database implements Queryable {
  private readonly pool: Pool;
  private retries: Promise<unknown> = Promise.resolve();

  /**
   * With `deadlineMs`, no statement keeps a caller waiting for longer. A transaction that is to `step aside` from a held
   * row rolls back and runs again until then, so it must be safe to repeat. Such retries take turns on one connection.
   */
  constructor(
    url: string,
    private readonly deadlineMs?: number,
    log?: Logger,
    private readonly whenHeld: 'wait' | 'step aside' = 'wait',
  ) {
    this.pool = new Pool(url, deadlineMs, log);
  }

  query<Row>(...args: Parameters<Queryable['query']>): Promise<Row[]> {
    return this.connected((connection) => run(connection, ...args));
  }

  async transaction<T>(origin: Origin, work: Work<T>): Promise<T> {
    const { deadlineMs = 0 } = this;
    if (this.whenHeld === 'wait') return this.once(origin, work, deadlineMs);
    const giveUpAt = performance.now() + deadlineMs;
    for (let turn = this.unlessHeld(origin, work); ; ) {
      try {
        return await turn;
      } catch (error) {
        if (!(error instanceof RowHeld) || performance.now() >= giveUpAt) throw error;
        await delay(STEP_ASIDE_MS);
        turn = this.retries.then(() =>
          performance.now() < giveUpAt ? this.unlessHeld(origin, work) : Promise.reject(error),
        );
        this.retries = turn.catch(() => {});
      }
    }
  }

  /** A transaction that throws `RowHeld` rather than wait for a row. */
  unlessHeld<T>(origin: Origin, work: Work<T>): Promise<T> {
    return this.once(origin, work, BRIEF_WAIT_MS);
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private once<T>(origin: Origin, work: Work<T>, lockTimeoutMs: number): Promise<T> {
    return this.connected(async (connection) => {
      await run(connection, 'BEGIN');
      await run(connection, `SELECT vmgate._set_origin($1, $2, $3), set_config('lock_timeout', $4, true)`, [
        origin.interface,
        origin.source,
        origin.administrator,
        lockTimeoutMs,
      ]);
      const result = await work({ origin, query: (...args) => run(connection, ...args) });
      await run(connection, 'COMMIT');
      return result;
    });
  }

  private async connected<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = await this.pool.connect().catch((error: unknown) => Promise.reject(translate(error)));
    try {
      const result = await work(connection);
      connection.release(false);
      return result;
    } catch (error) {
      const isSound =
        error instanceof RowHeld &&
        (await run(connection, 'ROLLBACK').then(
          () => true,
          () => false,
        ));
      connection.release(!isSound);
      throw error;
    }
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

const BELIEVED_EMPTY = `
  SELECT string_agg(oid::regclass::text, ', ') AS tables FROM pg_class
  WHERE oid = ANY ('{vmgate.users, vmgate.credentials, vmgate._numbers, vmgate._secrets}'::regclass[]) AND reltuples < 100`;

/**
 * Shows the planner the users that this transaction has added. A vacuum after a rollback leaves tables that have pages
 * and no rows. Any index then looks as good as the right one, and each user costs a scan of all those before.
 */
export async function noteGrowth(transaction: Queryable): Promise<void> {
  const { tables } = only(await transaction.query<{ tables: string | null }>(BELIEVED_EMPTY));
  if (tables) await transaction.query(`ANALYZE (SKIP_LOCKED) ${tables}`);
}
