/** Links by which a user chooses a PIN: asked for by them, or sent as an invitation. The token is made as the mail is sent. */
import { createHash, randomBytes } from 'node:crypto';
import type { Account, Origin } from '../auth/account.js';
import type { AccountStore } from '../auth/stores.js';
import { type Database, only, type Queryable } from '../postgres/database.js';
import type { Notice } from './queue.js';

const LIFETIMES = { 'reset-link': '15 minutes', invitation: '7 days' } as const;
export type LinkKind = keyof typeof LIFETIMES;
export const isLinkKind = (kind: string): kind is LinkKind => Object.hasOwn(LIFETIMES, kind);
export const ASKING_PATH = '/reset';
export const LINK_PATH = '/reset/choose';

const hashOf = (token: string): Buffer => createHash('sha256').update(token).digest();

export async function offersSelfService(database: Queryable): Promise<boolean> {
  const select = 'SELECT self_service_reset AND vmgate._mail_is_on(true) AS offers FROM vmgate.settings';
  return only(await database.query<{ offers: boolean }>(select)).offers;
}

/** Does nothing, and says nothing, unless this number's user may have a link now. */
export async function requestLink(database: Database, origin: Origin, number: string): Promise<void> {
  const request = `
    WITH chosen AS MATERIALIZED (
      SELECT id FROM vmgate._user_with_number($1) AS id WHERE CASE WHEN id IS NOT NULL AND vmgate._why_no_link(id) IS NULL
        THEN vmgate._take_turn(id, $2, now() - interval '5 minutes', true) END),
    queued AS (INSERT INTO vmgate._notices (user_id, kind, facts) SELECT id, $2, '{}' FROM chosen)
    SELECT vmgate._audit(id, 'pin', 'link_requested', 'reset_link') FROM chosen`;
  await database.transaction(origin, (transaction) => transaction.query(request, [number, 'reset-link']));
}

/** A token for one copy of a queued notice. Null if the link is no longer wanted. */
export async function makeLink(transaction: Queryable, { id, email }: Notice, kind: LinkKind): Promise<string | null> {
  const token = randomBytes(32).toString('base64url');
  // The lock makes a change of PIN or address wait, and then find this link to cancel.
  const made = await transaction.query(
    `INSERT INTO vmgate._links (user_id, kind, token_hash, secret_id, expires_at, notice_id)
     SELECT n.user_id, n.kind, $2, (SELECT id FROM vmgate._secrets s WHERE (s.user_id, s.kind) = (n.user_id, 'pin') AND is_current), now() + $3, n.id
     FROM vmgate._notices n JOIN vmgate.users u ON u.id = n.user_id
     WHERE n.id = $1 AND u.email = $4 AND vmgate._why_no_link(u.id) IS NULL FOR SHARE OF n RETURNING 1`,
    [id, hashOf(token), LIFETIMES[kind], email],
  );
  return made.length > 0 ? token : null;
}

/** For a copy that certainly did not arrive. A transaction that holds the link is deleting it. */
export async function withdrawLink(database: Queryable, token: string): Promise<void> {
  await database.query(
    `DELETE FROM vmgate._links WHERE token_hash = (SELECT token_hash FROM vmgate._links WHERE token_hash = $1 FOR UPDATE SKIP LOCKED)`,
    [hashOf(token)],
  );
}

/** Once this notice is delivered, the earlier ones of its kind are neither sent nor honoured. */
export async function endEarlierLinks(transaction: Queryable, { id, userId, kind }: Notice): Promise<void> {
  for (const earlier of ['vmgate._notices WHERE id', 'vmgate._links WHERE notice_id'])
    await transaction.query(`DELETE FROM ${earlier} < $1 AND (user_id, kind) = ($2, $3)`, [id, userId, kind]);
}

/** The account whose PIN this token may set. Looking does not use it up: only a new PIN does. */
export async function accountOfLink(
  database: Queryable,
  accounts: AccountStore,
  token: string,
): Promise<Account | null> {
  const [link] = await database.query<{ user_id: string; secret_id: string | null }>(
    `SELECT user_id, secret_id FROM vmgate._links, vmgate.settings
     WHERE token_hash = $1 AND expires_at > now() AND (kind = 'invitation' OR self_service_reset) AND vmgate._why_no_link(user_id) IS NULL`,
    [hashOf(token)],
  );
  const account = link && (await accounts.lookUp({ by: 'id', value: link.user_id }, 'pin')).account;
  return account && (account.credential.secret?.id ?? 0) === Number(link.secret_id) ? account : null;
}
