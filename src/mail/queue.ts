/** The queue of notices. Triggers fill it, and every node that has a mail server takes from it. */
import type { Queryable } from '../postgres/database.js';
import { SHORT_NAME } from '../postgres/projections.js';

/** The addresses that have answered for good: null for one that took the notice, or else why it was refused. */
export type Answers = Record<string, string | null>;

export interface Notice {
  readonly id: string;
  readonly userId: string;
  readonly kind: string;
  readonly facts: { readonly credential?: 'pin' | 'password'; readonly time?: string; readonly source?: string | null };
  readonly answers: Readonly<Answers>;
  /** It has waited too long to be of use. */
  readonly isStale: boolean;
  readonly email: string | null;
  readonly firstName: string;
  readonly lastName: string;
  readonly alias: string;
  readonly extension: string | null;
  readonly timeZone: string | null;
  /** The lock on the credential that it tells of, as it stands now: an ISO time, "infinity", or null if there is none. */
  readonly lockedUntil: string | null;
  /** Only an administrator can change that credential. */
  readonly cannotChange: boolean;
  /** The user could ask for a link now. */
  readonly hasSelfService: boolean;
}

export const IS_LINK = `n.kind IN ('reset-link', 'invitation')`;
export const GIVE_UP_AT = `n.created_at + CASE n.kind WHEN 'reset-link' THEN interval '1 hour' ELSE interval '3 days' END`;
export const IS_STALE = `${GIVE_UP_AT} < now()`;
export const STALE_CAUSE = `coalesce(n.last_error, (SELECT last_error FROM vmgate._mailer), 'no server sent it in time')`;

/** A node keeps the notice that it is sending for this long at a time, and renews that every `RENEW_MS`. */
const LEASE = `interval '2 minutes'`;
export const RENEW_MS = 30_000;

export async function announceMailer(database: Queryable, hasPages: boolean): Promise<void> {
  await database.query(
    `INSERT INTO vmgate._mailer AS m (seen_at, pages_seen_at) VALUES (now(), CASE WHEN $1 THEN now() END)
     ON CONFLICT (only_row) DO UPDATE SET seen_at = now(), pages_seen_at = greatest(m.pages_seen_at, excluded.pages_seen_at)`,
    [hasPages],
  );
}

/**
 * No lock is held while it is sent. It is put off instead, so that another node takes it only if this one dies.
 * A node without pages leaves links to the others. One that has failed goes behind those that were due before its next try.
 */
export async function takeNotice(database: Queryable, hasPages: boolean): Promise<Notice | undefined> {
  const [notice] = await database.query<Notice>(
    `
    UPDATE vmgate._notices n SET due_at = now() + ${LEASE}, attempts = attempts + 1
    FROM vmgate.users u, vmgate._credentials c, vmgate.settings s
    WHERE u.id = n.user_id AND (c.user_id, c.kind) = (n.user_id, coalesce(n.facts ->> 'credential', 'pin')) AND n.id = (
      SELECT id FROM vmgate._notices n WHERE due_at <= now() AND ($1 OR NOT ${IS_LINK})
      ORDER BY kind NOT IN ('reset-link', 'locked'), due_at, id LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING n.id, n.user_id AS "userId", n.kind, n.facts, n.answers, ${IS_STALE} AS "isStale",
      u.email, u.first_name AS "firstName", u.last_name AS "lastName", u.alias, ${SHORT_NAME} AS extension, s.time_zone AS "timeZone",
      to_json(CASE WHEN c.locked THEN 'infinity' WHEN c.locked_until > now() THEN c.locked_until END) AS "lockedUntil",
      c.cannot_change AS "cannotChange",
      $1 AND s.self_service_reset AND c.kind = 'pin' AND vmgate._why_no_link(u.id) IS NULL AS "hasSelfService"`,
    [hasPages],
  );
  return notice;
}

/** A transaction that holds the notice is deleting it. If that rolls back, the notice comes round again. */
const UNLESS_HELD = 'id = (SELECT id FROM vmgate._notices WHERE id = $1 FOR UPDATE SKIP LOCKED)';

export async function keepNotice(database: Queryable, { id }: Notice): Promise<void> {
  await database.query(`UPDATE vmgate._notices SET due_at = now() + ${LEASE} WHERE ${UNLESS_HELD}`, [id]);
}

export async function noteAnswers(database: Queryable, { id }: Notice, answers: Answers): Promise<void> {
  await database.query(`UPDATE vmgate._notices SET answers = $2 WHERE ${UNLESS_HELD}`, [id, answers]);
}

/** Unless it is given, the wait doubles each time, up to about eight minutes. */
export async function retryNotice(
  database: Queryable,
  { id }: Notice,
  error: string | null,
  waitMs?: number,
): Promise<void> {
  await database.query(
    `UPDATE vmgate._notices SET last_error = coalesce($2, last_error),
       due_at = now() + interval '1 second' * coalesce($3::float8 / 1000, 2 ^ least(attempts, 9)) WHERE ${UNLESS_HELD}`,
    [id, error, waitMs],
  );
}

export async function noteMailError(database: Queryable, error: string | null): Promise<void> {
  await database.query('UPDATE vmgate._mailer SET last_error = $1 WHERE last_error IS DISTINCT FROM $1', [error]);
}
