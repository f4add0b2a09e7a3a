/** Warnings of expiry and of inactivity. */
import type { Queryable } from '../postgres/database.js';

/** Each warning is given once: when the rule's warning period begins, or a week before the inactivity limit. A held user waits for the next run. */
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
  WHERE CASE WHEN vmgate._keeps_notices() AND EXISTS (SELECT FROM vmgate.users u WHERE u.id = due.id FOR KEY SHARE SKIP LOCKED)
    THEN vmgate._take_turn(id, concat_ws(' ', kind, credential), since) END RETURNING 1`;

/** Resolves to how many. */
export const queueReminders = async (transaction: Queryable): Promise<number> =>
  (await transaction.query(QUEUE_REMINDERS)).length;
