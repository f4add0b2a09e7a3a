/** The queue of notices. Triggers fill it, and every node that has a mail server takes from it. */
import { only, type Queryable } from '../postgres/database.js';

export interface Notice {
  readonly id: string;
  readonly kind: string;
  readonly facts: { readonly credential?: 'pin' | 'password'; readonly time?: string; readonly source?: string | null };
  /** It has waited too long to be of use. */
  readonly isStale: boolean;
  readonly email: string | null;
  readonly firstName: string;
  readonly lastName: string;
  readonly alias: string;
  readonly extension: string | null;
  readonly timeZone: string | null;
}

export async function announceMailer(database: Queryable, hasPages: boolean): Promise<void> {
  await database.query(
    `INSERT INTO vmgate._mailer AS m (seen_at, pages_seen_at) VALUES (now(), CASE WHEN $1 THEN now() END)
     ON CONFLICT (only_row) DO UPDATE SET seen_at = now(), pages_seen_at = greatest(m.pages_seen_at, excluded.pages_seen_at)`,
    [hasPages],
  );
}

/**
 * No lock is held while it is sent. It is put off instead, so that another node takes it only if this one dies.
 * A node without pages leaves links to the others.
 */
export async function takeNotice(database: Queryable, hasPages: boolean): Promise<Notice | undefined> {
  const [notice] = await database.query<Notice>(
    `
    UPDATE vmgate._notices n SET due_at = now() + interval '2 minutes', attempts = attempts + 1 FROM vmgate.users u, vmgate.settings s
    WHERE u.id = n.user_id AND n.id = (
      SELECT id FROM vmgate._notices WHERE due_at <= now() AND ($1 OR kind NOT IN ('reset-link', 'invitation'))
      ORDER BY kind NOT IN ('reset-link', 'locked'), id LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING n.id, n.kind, n.facts, u.email, u.first_name AS "firstName", u.last_name AS "lastName", u.alias, u.extension, s.time_zone AS "timeZone",
      n.created_at < now() - CASE n.kind WHEN 'reset-link' THEN interval '1 hour' ELSE interval '3 days' END AS "isStale"`,
    [hasPages],
  );
  return notice;
}

export async function dropNotice(database: Queryable, { id }: Notice): Promise<void> {
  await database.query('DELETE FROM vmgate._notices WHERE id = $1', [id]);
}

/** The wait doubles each time, up to about eight minutes. */
export async function retryNotice(database: Queryable, { id }: Notice): Promise<void> {
  await database.query(
    `UPDATE vmgate._notices SET due_at = now() + interval '1 second' * 2 ^ least(attempts, 9) WHERE id = $1`,
    [id],
  );
}

export async function noteMailError(database: Queryable, error: string | null): Promise<void> {
  await database.query('UPDATE vmgate._mailer SET last_error = $1 WHERE last_error IS DISTINCT FROM $1', [error]);
}

export interface MailStatus {
  readonly waiting: number;
  readonly lastError: string | null;
}

export async function mailStatus(database: Queryable): Promise<MailStatus> {
  return only(
    await database.query<MailStatus>(`
      SELECT (SELECT count(*)::int FROM vmgate._notices) AS waiting, (SELECT last_error FROM vmgate._mailer WHERE vmgate._mail_is_on(false)) AS "lastError"`),
  );
}

/** Each warning is given once: when the rule's warning period begins, or a week before the inactivity limit. */
const QUEUE_REMINDERS = `
  WITH reachable AS NOT MATERIALIZED (
    SELECT * FROM vmgate.users u WHERE email IS NOT NULL AND active AND NOT EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = u.id)
  ), due AS MATERIALIZED (
    SELECT u.id, 'expiring' AS kind, s.kind::text AS credential, s.expires_at AS time, c.changed_at AS since
    FROM reachable u JOIN vmgate._credential_status s ON s.user_id = u.id JOIN vmgate.credentials c ON (c.user_id, c.kind) = (u.id, s.kind)
    WHERE s.status = 'expiring' AND NOT (s.kind = 'password' AND u.directory)
    UNION ALL
    SELECT u.id, 'inactive-soon', NULL, idle.since + inactivity_days * interval '24 hours', idle.since
    FROM reachable u, vmgate.settings, LATERAL (SELECT greatest(coalesce(last_sign_in_at, created_at), activated_at)) AS idle (since)
    WHERE inactivity_days > 0 AND now() - idle.since BETWEEN
      (inactivity_days - least(7, inactivity_days / 2.0)) * interval '24 hours' AND inactivity_days * interval '24 hours')
  INSERT INTO vmgate._notices (user_id, kind, facts)
  SELECT id, kind, jsonb_build_object('credential', credential, 'time', time) FROM due
  WHERE CASE WHEN vmgate._mail_is_on(false) THEN vmgate._take_turn(id, concat_ws(' ', kind, credential), since) END RETURNING 1`;

/** Resolves to how many. */
export const queueReminders = async (transaction: Queryable): Promise<number> =>
  (await transaction.query(QUEUE_REMINDERS)).length;
