/** Warnings of expiry and of inactivity. */
import type { Queryable } from '../postgres/database.js';
import type { Notice } from './queue.js';

export const isWarning = (kind: string): boolean => kind === 'expiring' || kind === 'inactive-soon';

/** Each warning is given once. A held user waits for the next run. */
const QUEUE_REMINDERS = `
  WITH due AS MATERIALIZED (SELECT * FROM vmgate._warnings)
  INSERT INTO vmgate._notices (user_id, kind, facts)
  SELECT user_id, kind, jsonb_build_object('credential', credential, 'time', deadline) FROM due
  WHERE CASE WHEN vmgate._keeps_notices() AND EXISTS (SELECT FROM vmgate.users u WHERE u.id = due.user_id FOR KEY SHARE SKIP LOCKED)
    THEN vmgate._take_turn(user_id, concat_ws(' ', kind, credential), since) END RETURNING 1`;

/** Resolves to how many. */
export const queueReminders = async (transaction: Queryable): Promise<number> =>
  (await transaction.query(QUEUE_REMINDERS)).length;

/** When what a queued warning tells of will happen, as an ISO time. Null if it is no longer true. */
export async function deadlineOf(database: Queryable, { userId, kind, facts }: Notice): Promise<string | null> {
  const [warning] = await database.query<{ deadline: string }>(
    `SELECT to_json(deadline) AS deadline FROM vmgate._warnings
     WHERE user_id = $1 AND kind = $2 AND credential IS NOT DISTINCT FROM $3`,
    [userId, kind, facts.credential],
  );
  return warning?.deadline ?? null;
}

/** A warning that reached nobody has not been given, so the next run queues it again if it is still true. */
export async function forgetWarning(transaction: Queryable, { userId, kind, facts }: Notice): Promise<void> {
  await transaction.query(
    `DELETE FROM vmgate._notified WHERE user_id = $1 AND topic = concat_ws(' ', $2::text, $3::text)`,
    [userId, kind, facts.credential],
  );
}
