/** What the console and `doctor` say of mail. */
import { only, type Queryable } from '../postgres/database.js';
import { GIVE_UP_AT, IS_LINK, IS_STALE, STALE_CAUSE } from './queue.js';

interface Failure {
  readonly userId: string;
  readonly alias: string;
  /** An ISO time. */
  readonly at: string;
  readonly cause: string;
}

export interface MailStatus {
  readonly waiting: number;
  /** Those of them that no running server can send. */
  readonly withoutMailer: number;
  /** Why the latest try failed or, if it did not, why some notice is still waiting. */
  readonly lastError: string | null;
  /** The latest ten of the past week that have not been corrected, newest first. */
  readonly refused: readonly (Failure & { readonly email: string })[];
  /** The latest ten notices that were given up on in the past week, newest first. */
  readonly undelivered: readonly (Failure & { readonly kind: string })[];
  /** How many there were in all. */
  readonly undeliveredCount: number;
}

/** A notice counts as given up on once it is too old, whether or not a server has come to drop it. */
const MAIL_STATUS = `
  WITH waiting AS (SELECT due_at, last_error, ${IS_LINK} AS is_link FROM vmgate._notices n WHERE NOT ${IS_STALE}),
  undelivered AS (
    SELECT DISTINCT ON (user_id, kind) * FROM (
      SELECT user_id, kind, at, cause FROM vmgate._undelivered_notices
      UNION ALL SELECT user_id, kind, ${GIVE_UP_AT}, ${STALE_CAUSE} FROM vmgate._notices n WHERE ${IS_STALE}) AS given_up
    WHERE at > now() - interval '7 days' ORDER BY user_id, kind, at DESC)
  SELECT count(*)::int AS waiting,
    count(*) FILTER (WHERE NOT CASE WHEN is_link THEN (SELECT vmgate._mail_is_on(true)) ELSE (SELECT vmgate._mail_is_on(false)) END)::int AS "withoutMailer",
    coalesce(
      (SELECT last_error FROM vmgate._mailer WHERE vmgate._mail_is_on(false)),
      (SELECT last_error FROM waiting WHERE last_error IS NOT NULL ORDER BY due_at LIMIT 1)) AS "lastError",
    (SELECT coalesce(json_agg(latest ORDER BY at DESC), '[]') FROM (
      SELECT u.id AS "userId", u.alias, r.email, r.at, r.cause FROM vmgate._refused_addresses r
      JOIN vmgate.users u ON u.id = r.user_id AND r.email = ANY (string_to_array(u.email, '|'))
      WHERE r.at > now() - interval '7 days' ORDER BY r.at DESC LIMIT 10) AS latest) AS refused,
    (SELECT coalesce(json_agg(latest ORDER BY at DESC), '[]') FROM (
      SELECT u.id AS "userId", u.alias, d.kind, d.at, d.cause FROM undelivered d JOIN vmgate.users u ON u.id = d.user_id
      ORDER BY d.at DESC LIMIT 10) AS latest) AS undelivered,
    (SELECT count(*)::int FROM undelivered) AS "undeliveredCount"
  FROM waiting`;

export const mailStatus = async (database: Queryable): Promise<MailStatus> =>
  only(await database.query<MailStatus>(MAIL_STATUS));
