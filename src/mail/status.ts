/** What the console and `doctor` say of mail. */
import { only, type Queryable } from '../postgres/database.js';
import { IS_LINK, IS_STALE } from './queue.js';

export interface RefusedAddress {
  readonly userId: string;
  readonly alias: string;
  readonly email: string;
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
  readonly refused: readonly RefusedAddress[];
}

const MAIL_STATUS = `
  WITH waiting AS (SELECT due_at, last_error, ${IS_LINK} AS is_link FROM vmgate._notices n WHERE NOT ${IS_STALE})
  SELECT count(*)::int AS waiting,
    count(*) FILTER (WHERE NOT CASE WHEN is_link THEN (SELECT vmgate._mail_is_on(true)) ELSE (SELECT vmgate._mail_is_on(false)) END)::int AS "withoutMailer",
    coalesce(
      (SELECT last_error FROM vmgate._mailer WHERE vmgate._mail_is_on(false)),
      (SELECT last_error FROM waiting WHERE last_error IS NOT NULL ORDER BY due_at LIMIT 1)) AS "lastError",
    (SELECT coalesce(json_agg(latest ORDER BY at DESC), '[]') FROM (
      SELECT u.id AS "userId", u.alias, u.email, r.at, r.cause FROM vmgate._refused_addresses r
      JOIN vmgate.users u ON (u.id, u.email) = (r.user_id, r.email)
      WHERE r.at > now() - interval '7 days' ORDER BY r.at DESC LIMIT 10) AS latest) AS refused
  FROM waiting`;

export const mailStatus = async (database: Queryable): Promise<MailStatus> =>
  only(await database.query<MailStatus>(MAIL_STATUS));
