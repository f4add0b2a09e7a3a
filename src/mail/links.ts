/** Links by which a user chooses a PIN: asked for by them, or sent as an invitation. The token is made as the mail is sent. */
import { createHash, randomBytes } from 'node:crypto';
import type { Account, Origin } from '../auth/account.js';
import type { AccountStore } from '../auth/stores.js';
import { type Database, only, type Queryable } from '../postgres/database.js';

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

/** The token of a queued notice, which replaces any earlier one of its kind. Null if the link is no longer wanted. */
export async function makeLink(
  database: Queryable,
  noticeId: string,
  kind: LinkKind,
  address: string,
): Promise<string | null> {
  const token = randomBytes(32).toString('base64url');
  // The lock makes a change of PIN or address wait, and then find this link to cancel.
  const made = await database.query(
    `INSERT INTO vmgate._links
     SELECT n.user_id, n.kind, $2, (SELECT id FROM vmgate._secrets s WHERE (s.user_id, s.kind) = (n.user_id, 'pin') AND is_current), now() + $3
     FROM vmgate._notices n JOIN vmgate.users u ON u.id = n.user_id
     WHERE n.id = $1 AND u.email = $4 AND vmgate._why_no_link(u.id) IS NULL FOR SHARE OF n
     ON CONFLICT (user_id, kind) DO UPDATE SET (token_hash, secret_id, expires_at) = (excluded.token_hash, excluded.secret_id, excluded.expires_at)
     RETURNING 1`,
    [noticeId, hashOf(token), LIFETIMES[kind], address],
  );
  return made.length > 0 ? token : null;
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
