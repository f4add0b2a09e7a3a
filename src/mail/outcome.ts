/** What follows from one try at a notice. It follows from the stored answers, so it can be done again without sending. */
import type { Queryable } from '../postgres/database.js';
import { endEarlierLinks, isLinkKind } from './links.js';
import { type Answers, GIVE_UP_AT, type Notice, retryNotice, STALE_CAUSE } from './queue.js';
import { forgetWarning, isWarning } from './reminders.js';

export type Outcome =
  /** Every address has answered for good. */
  | { readonly is: 'answered' }
  | { readonly is: 'put off'; readonly cause: string | null; readonly waitMs?: number }
  | { readonly is: 'too old' }
  | { readonly is: 'no longer true' };

const NOTE_ADDRESSES = `
  WITH answers AS (SELECT key AS email, value AS cause FROM jsonb_each_text($2)),
  cleared AS (DELETE FROM vmgate._refused_addresses WHERE user_id = $1 AND email IN (SELECT email FROM answers WHERE cause IS NULL))
  INSERT INTO vmgate._refused_addresses SELECT u.id, a.email, now(), a.cause FROM vmgate.users u, answers a WHERE u.id = $1 AND a.cause IS NOT NULL
  ON CONFLICT (user_id, email) DO UPDATE SET (at, cause) = (excluded.at, excluded.cause)`;

const GIVE_UP = `
  WITH dropped AS (DELETE FROM vmgate._notices WHERE id = $1 RETURNING *)
  INSERT INTO vmgate._undelivered_notices SELECT user_id, kind, least(now(), ${GIVE_UP_AT}), coalesce($2, ${STALE_CAUSE}) FROM dropped n
  ON CONFLICT (user_id, kind) DO UPDATE SET (at, cause) = (excluded.at, excluded.cause)`;

const FORGET_UNDELIVERED = 'DELETE FROM vmgate._undelivered_notices WHERE (user_id, kind) = ($1, $2)';

export async function recordOutcome(
  transaction: Queryable,
  notice: Notice,
  answers: Answers,
  outcome: Outcome,
): Promise<void> {
  const { id, userId, kind } = notice;
  const isDelivered = Object.values(answers).includes(null);
  await transaction.query(NOTE_ADDRESSES, [userId, answers]);
  if (isDelivered) await transaction.query(FORGET_UNDELIVERED, [userId, kind]);
  if (isDelivered && isLinkKind(kind)) await endEarlierLinks(transaction, notice);
  if (outcome.is === 'put off') return retryNotice(transaction, notice, outcome.cause, outcome.waitMs);

  if (!isDelivered && isWarning(kind)) await forgetWarning(transaction, notice);
  if (outcome.is === 'too old') await transaction.query(GIVE_UP, [id, null]);
  else if (outcome.is === 'answered' && !isDelivered)
    await transaction.query(GIVE_UP, [id, Object.values(answers).join('; ') || 'the user has no e-mail address']);
  else await transaction.query('DELETE FROM vmgate._notices WHERE id = $1', [id]);
}
