import type { Queryable } from '../postgres/database.js';
import { ALTERNATES, SHORT_NAME } from '../postgres/projections.js';
import { lastDays } from './time.js';

/** A row of `vmgate.account_status` and its mailbox's name, as JSON has it: times are ISO text, or "infinity". */
export interface UserStatus {
  readonly user_id: string;
  readonly extension: string | null;
  readonly mailbox_context: string;
  /** The extension, with its context if another mailbox has it too. */
  readonly mailbox: string | null;
  readonly alias: string;
  readonly first_name: string;
  readonly last_name: string;
  readonly active: boolean;
  readonly needs_enrollment: boolean;
  readonly last_sign_in_at: string | null;
  readonly pin_status: string;
  readonly pin_locked: boolean;
  readonly pin_locked_until: string | null;
  readonly pin_expires_at: string | null;
  readonly password_status: string;
  readonly password_locked: boolean;
  readonly password_locked_until: string | null;
  readonly password_expires_at: string | null;
}

export interface UserDetail extends UserStatus {
  readonly email: string | null;
  readonly template: string | null;
  readonly alternate_extensions: string[];
}

export interface UserFilter {
  readonly inactive?: boolean;
  readonly locked?: boolean;
  readonly expiring?: boolean;
  /** Part of a name, alias, e-mail address or number. */
  readonly search?: string;
  readonly context?: string;
  readonly offset?: number;
  readonly limit?: number;
}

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
  readonly detail: { readonly branch?: string } | null;
  readonly actor: string;
  readonly administrator: string | null;
}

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

async function asJson<Row>(database: Queryable, select: string, values: readonly unknown[] = []): Promise<Row[]> {
  const rows = await database.query<{ json: Row }>(
    `SELECT row_to_json(found) AS json FROM (${select}) AS found`,
    values,
  );
  return rows.map(({ json }) => json);
}

const CONDITIONS = {
  inactive: '(NOT active OR id IN (SELECT id FROM vmgate._idle_users))',
  locked: `id IN (SELECT user_id FROM vmgate.credentials WHERE locked OR locked_until > now()
    UNION ALL SELECT user_id FROM vmgate._pending_locks p JOIN vmgate.credentials USING (user_id, kind, lock_epoch) WHERE p.locked_until > now())`,
  // As `account_status` has it, which is too slow to work out for everyone. OFFSET 0 makes each rule one range of the
  // index credentials_that_expire, and as an array it is worked out once, not for each user in turn.
  expiring: `active AND (SELECT true FROM vmgate._idle_users i WHERE i.id = u.id) IS NULL AND id = ANY (ARRAY(
    SELECT c.user_id FROM vmgate.authentication_rules r, LATERAL (
      SELECT user_id, kind FROM vmgate._credentials
      WHERE rule = r.name AND NOT (must_change OR does_not_expire OR locked) AND (locked_until > now()) IS NOT TRUE
        AND changed_at <= now() - make_interval(secs => extract(epoch FROM r.expires_after) - extract(epoch FROM r.expiry_warning))
      OFFSET 0) AS c
    WHERE EXISTS (SELECT FROM vmgate._secrets s WHERE (s.user_id, s.kind) = (c.user_id, c.kind) AND s.is_current)
      AND (c.kind = 'pin' OR NOT (SELECT directory FROM vmgate.users WHERE id = c.user_id))))`,
} as const;

/** The page is picked from the plain tables, and only its users' status is worked out. */
export function listUsers(database: Queryable, filter: UserFilter): Promise<UserStatus[]> {
  const conditions = Object.entries(CONDITIONS).flatMap(([name, condition]) =>
    filter[name as keyof UserFilter] ? [condition] : [],
  );
  const matches = `($1 = '' OR strpos(lower(concat_ws(' ', first_name, last_name, alias, extension, email)), lower($1)) > 0
    OR id IN (SELECT id FROM vmgate._mailboxes_named($1))
    OR id IN (SELECT unnest(vmgate._users_with_number($1, NULL)) WHERE $1 ~ '^[0-9+ ().-]+$'))`;
  const inContext = '($4::text IS NULL OR extension IS NOT NULL AND lower(mailbox_context) = lower($4))';
  const page = `SELECT id FROM vmgate.users u WHERE ${[matches, inContext, ...conditions].join(' AND ')} ORDER BY extension, alias OFFSET $2 LIMIT $3`;
  const select = `SELECT *, ${SHORT_NAME} AS mailbox FROM vmgate.account_status u WHERE user_id IN (${page}) ORDER BY extension, alias`;
  return asJson(database, select, [filter.search ?? '', filter.offset ?? 0, filter.limit, filter.context]);
}

/** The contexts that have a mailbox. */
export async function listContexts(database: Queryable): Promise<string[]> {
  const select = 'SELECT DISTINCT mailbox_context AS name FROM vmgate.users WHERE extension IS NOT NULL ORDER BY 1';
  return (await database.query<{ name: string }>(select)).map(({ name }) => name);
}

export async function describeUser(database: Queryable, id: string): Promise<UserDetail | undefined> {
  const select = `
    SELECT s.*, ${SHORT_NAME} AS mailbox, u.email, u.template, ${ALTERNATES} AS alternate_extensions
    FROM vmgate.account_status s JOIN vmgate.users u ON u.id = s.user_id WHERE u.id = $1`;
  return (await asJson<UserDetail>(database, select, [id]))[0];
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
