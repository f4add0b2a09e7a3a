/** What a branch has to tell its centre. */
import type { Queryable } from '../postgres/database.js';
import { instant } from '../postgres/projections.js';
import { MAX_REPORTED, type Report } from './messages.js';

export async function reportOf(database: Queryable): Promise<Report> {
  const events = await database.query<Report['events'][number]>(`
    SELECT u.key, (${instant('at')})::float8 AS at, user_id, interface, source, event, reason, (detail ->> 'repeats')::int AS repeats
    FROM vmgate._unreported u JOIN vmgate.audit_events e ON e.id = u.event_id ORDER BY u.event_id LIMIT ${MAX_REPORTED}`);
  const locks = await database.query<Report['locks'][number]>(`
    SELECT user_id, (${instant('locked_until')})::float8 AS locked_until, sent -> 'lock_epoch' AS lock_epoch
    FROM vmgate._credentials JOIN vmgate._provisioned USING (user_id) WHERE kind = 'pin' AND locked_until > now() LIMIT ${MAX_REPORTED}`);
  return { events, locks };
}

export async function markReported(database: Queryable, { events }: Report): Promise<void> {
  await database.query('DELETE FROM vmgate._unreported WHERE key IN (SELECT unnest($1::uuid[]))', [
    events.map(({ key }) => key),
  ]);
}
