/** The audit events that the receiver has yet to get. A trigger queues them, and one node at a time sends them. */
import type { Backlog } from '../auth/outbox.js';
import { only, type Queryable } from '../postgres/database.js';
import { messageOf, type TrailEvent } from './message.js';
import { DEADLINE_MS, type Receiver } from './receiver.js';

export interface SyslogStatus extends Backlog {
  readonly hasSender: boolean;
  readonly lastError: string | null;
}

const STATUS = `
  SELECT count(*)::int AS writes, coalesce(extract(epoch FROM now() - min(since)), 0)::float8 AS seconds,
    EXISTS (SELECT FROM vmgate._syslog WHERE sender_until > now()) AS "hasSender", (SELECT last_error FROM vmgate._syslog) AS "lastError"
  FROM vmgate._unsent_events`;

export const syslogStatus = async (database: Queryable): Promise<SyslogStatus> =>
  only(await database.query<SyslogStatus>(STATUS));

/** True if this node is the sender, for longer than one delivery can take. From then on, events are queued. */
export async function claimSending(database: Queryable, sender: string): Promise<boolean> {
  const claim = `INSERT INTO vmgate._syslog AS s (sender, sender_until) VALUES ($1, now() + make_interval(secs => $2))
    ON CONFLICT (only_row) DO UPDATE SET (sender, sender_until) = ($1, excluded.sender_until)
    WHERE s.sender = $1 OR s.sender_until <= now() RETURNING 1`;
  return (await database.query(claim, [sender, (2 * DEADLINE_MS) / 1000])).length > 0;
}

export async function stopSending(database: Queryable, sender: string): Promise<void> {
  await database.query('UPDATE vmgate._syslog SET sender_until = now() WHERE sender = $1', [sender]);
}

/** Sends the oldest that are waiting. Resolves to whether there may be more, and rejects if the receiver did not take them. */
export async function sendBatch(database: Queryable, receiver: Receiver, host: string): Promise<boolean> {
  const rows = await database.query<{ id: string; event: TrailEvent | null }>(
    `SELECT id, (SELECT to_jsonb(e) - 'key' FROM vmgate.audit_events e WHERE e.id = event_id) AS event
     FROM vmgate._unsent_events ORDER BY id LIMIT $1`,
    [receiver.batch],
  );
  if (rows.length === 0) return false;
  const noteError = (cause: string | null): Promise<unknown> =>
    database.query('UPDATE vmgate._syslog SET last_error = $1', [cause]);
  const messages = rows.flatMap(({ event }) => (event ? messageOf(event, host) : []));
  await receiver.send(messages).catch(async (error: NodeJS.ErrnoException) => {
    await noteError(error.message || (error.code ?? 'no answer'));
    throw error;
  });
  await database.query('DELETE FROM vmgate._unsent_events WHERE id = ANY ($1)', [rows.map(({ id }) => id)]);
  await noteError(null);
  return rows.length === receiver.batch;
}
