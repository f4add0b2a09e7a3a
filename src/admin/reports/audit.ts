import type { Queryable } from '../../postgres/database.js';
import { lastDays } from '../time.js';
import { asJson } from './as-json.js';

export interface AuditRow {
  readonly id: number;
  readonly at: string;
  readonly extension: string | null;
  readonly mailbox_context: string | null;
  /** As in `UserStatus`. */
  readonly mailbox: string | null;
  readonly alias: string | null;
  readonly credential: string | null;
  readonly interface: string;
  readonly source: string | null;
  readonly event: string;
  readonly reason: string | null;
  readonly detail: { readonly branch?: string; readonly calls?: number } | null;
  readonly actor: string;
  readonly administrator: string | null;
}

/** What follows the reason of an event that stands for a number of calls. */
export const callsOf = ({ detail }: AuditRow): string =>
  detail?.calls ? ` (${detail.calls} ${detail.calls === 1 ? 'call' : 'calls'})` : '';

export interface AuditFilter {
  /** Such as `2001` or `2001@sales`. */
  readonly extension?: string;
  /** That, or an alias. */
  readonly user?: string;
  readonly event?: string;
  /** Only events with a lower id. */
  readonly before?: number;
  /** A time, as PostgreSQL reads it. */
  readonly since?: string;
  readonly limit: number;
}

/** An event from before contexts were recorded is taken to be in its user's. */
const CONTEXT = `coalesce(e.mailbox_context, (SELECT mailbox_context FROM vmgate.users WHERE id = e.user_id AND e.extension IS NOT NULL))`;
const AUDIT = `
  SELECT id, at, extension, ${CONTEXT} AS mailbox_context, vmgate._short_name(extension, ${CONTEXT}) AS mailbox,
    alias, credential, interface, source, event, reason, detail, actor, administrator FROM vmgate.audit_events e`;

/** Events outlive their mailbox, so it need not exist. */
const isAbout = (name: string, context: string): string =>
  `(extension = ${name} AND (${context}::text IS NULL OR lower(${CONTEXT}) = lower(${context})))`;

/** Its name as it is stored, and its context if that was given. It is refused if several mailboxes have that name. */
async function partsOf(database: Queryable, mailbox: string | undefined): Promise<(string | undefined)[]> {
  if (mailbox === undefined) return [undefined, undefined];
  const select = 'SELECT extension FROM vmgate.users WHERE id = (SELECT vmgate._find_mailbox($1))';
  const [found] = await database.query<{ extension: string }>(select, [mailbox]);
  const [, name, context] = /^([^@]*)(?:@(.*))?$/s.exec(mailbox) ?? [];
  return [found?.extension ?? name, context];
}

/** Newest first. */
export async function listAudit(
  database: Queryable,
  { extension, user, event, since, before, limit }: AuditFilter,
): Promise<AuditRow[]> {
  const select = `${AUDIT}
    WHERE ($6::text IS NULL OR ${isAbout('$6', '$7')}) AND ($2::text IS NULL OR event = $2)
      AND ($1::text IS NULL OR ${isAbout('$8', '$9')} OR lower(alias) = lower($1) OR user_id = (SELECT id FROM vmgate.users WHERE lower(alias) = lower($1)))
      AND ($3::timestamptz IS NULL OR at >= $3) AND ($4::bigint IS NULL OR id < $4)
    ORDER BY id DESC LIMIT $5`;
  const mailboxes = [...(await partsOf(database, extension)), ...(await partsOf(database, user))];
  return asJson(database, select, [user, event, since, before, limit, ...mailboxes]);
}

/** By id, so that nobody is shown the history of their extension's former user. */
export function recentSignIns(database: Queryable, userId: string): Promise<AuditRow[]> {
  return asJson(database, `${AUDIT} WHERE user_id = $1 AND event ~ '^sign_in_' ORDER BY id DESC LIMIT 20`, [userId]);
}

export interface DailyCount {
  /** As YYYY-MM-DD, in the site's time zone. */
  readonly day: string;
  readonly ok: number;
  readonly failed: number;
}

/** Oldest first, ending today. */
export function dailySignIns(database: Queryable, days: number, timeZone: string | null): Promise<DailyCount[]> {
  const dates = lastDays(days, timeZone, new Date());
  const select = `
    SELECT day, coalesce(ok, 0) AS ok, coalesce(failed, 0) AS failed
    FROM unnest($1::text[]) WITH ORDINALITY AS days (day, place) LEFT JOIN (
      SELECT width_bucket(at, $2::timestamptz[]) AS place, count(*) FILTER (WHERE event = 'sign_in_ok') AS ok,
        sum(coalesce((detail ->> 'repeats')::int, 1)) FILTER (WHERE event <> 'sign_in_ok') AS failed
      FROM vmgate.audit_events WHERE at >= ($2::timestamptz[])[1] AND event ~ '^sign_in_' GROUP BY 1
    ) AS counts USING (place) ORDER BY day`;
  return asJson(database, select, [dates.map(({ day }) => day), dates.map(({ start }) => start.toISOString())]);
}
