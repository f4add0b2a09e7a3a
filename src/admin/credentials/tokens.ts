import { digestOf, newToken } from '../../auth/second-factor.js';
import type { Queryable, Transaction } from '../../postgres/database.js';
import { Refused } from '../refused.js';

export interface TokenRecord {
  readonly alias: string;
  readonly name: string;
  /** ISO times. */
  readonly created_at: string;
  readonly last_used_at: string | null;
}

const audit = (transaction: Transaction, userId: string, event: string, name: string): Promise<unknown> =>
  transaction.query('SELECT vmgate._audit($1, NULL, $2, $3)', [userId, event, name]);

/** Resolves to the token, which is not stored. */
export async function addToken(transaction: Transaction, userId: string, name: string): Promise<string> {
  const token = newToken();
  const added = await transaction.query(
    `INSERT INTO vmgate._tokens (user_id, name, hash)
     SELECT id, $2, $3 FROM vmgate.users WHERE id = $1 AND (is_admin OR is_helpdesk) RETURNING 1`,
    [userId, name, digestOf(token)],
  );
  if (added.length === 0) throw new Refused('only an administrator or a help-desk user can have a token');
  await audit(transaction, userId, 'token_added', name);
  return token;
}

export async function revokeToken(transaction: Transaction, userId: string, name: string): Promise<void> {
  const revoke = 'DELETE FROM vmgate._tokens WHERE user_id = $1 AND name = $2::text RETURNING 1';
  if ((await transaction.query(revoke, [userId, name])).length === 0)
    throw new Refused('the user has no token of that name');
  await audit(transaction, userId, 'token_revoked', name);
}

/** One user's or, for null, everyone's. */
export const listTokens = (database: Queryable, userId: string | null): Promise<TokenRecord[]> =>
  database.query<TokenRecord>(
    `SELECT alias, name, to_json(t.created_at) AS created_at, to_json(last_used_at) AS last_used_at
     FROM vmgate._tokens t JOIN vmgate.users u ON u.id = user_id WHERE user_id = coalesce($1, user_id) ORDER BY alias, name`,
    [userId],
  );
