import type { Origin } from '../auth/account.js';
import type { Database } from '../postgres/database.js';

/** Runs several operations as one: each transaction that `work` begins on `joined` is part of the same one. */
export function allOrNothing<T>(
  database: Database,
  origin: Origin,
  work: (joined: Database) => Promise<T>,
): Promise<T> {
  return database.transaction(origin, (transaction) => {
    const within: Pick<Database, 'query' | 'transaction'> = {
      query: (...args) => transaction.query(...args),
      transaction: (_origin, step) => step(transaction),
    };
    return work(Object.assign(Object.create(database) as Database, within));
  });
}
