import type { Queryable } from '../postgres/database.js';

/** A row of `vmgate.account_status`, as JSON has it: times are ISO text, or "infinity". */
export interface UserStatus {
  readonly user_id: string;
  readonly extension: string | null;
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
  readonly mailbox_context: string;
  readonly alternate_extensions: string[];
}

export interface UserFilter {
  readonly inactive?: boolean;
  readonly locked?: boolean;
}

export interface AuditRow {
  readonly id: number;
  readonly at: string;
  readonly extension: string | null;
  readonly alias: string | null;
  readonly credential: string | null;
  readonly interface: string;
  readonly source: string | null;
  readonly event: string;
  readonly reason: string | null;
  readonly detail: object | null;
  readonly actor: string;
}

export interface AuditFilter {
  readonly extension?: string;
  readonly event?: string;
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

export function listUsers(database: Queryable, { inactive, locked }: UserFilter): Promise<UserStatus[]> {
  const conditions = ['true', inactive && 'NOT active', locked && '(pin_locked OR password_locked)'].filter(Boolean);
  return asJson(
    database,
    `SELECT * FROM vmgate.account_status WHERE ${conditions.join(' AND ')} ORDER BY extension, alias`,
  );
}

export async function describeUser(database: Queryable, id: string): Promise<UserDetail | undefined> {
  const select = `
    SELECT s.*, u.email, u.template, u.mailbox_context,
      ARRAY(SELECT number FROM vmgate.alternate_extensions WHERE extension = u.extension ORDER BY number) AS alternate_extensions
    FROM vmgate.account_status s JOIN vmgate.users u ON u.id = s.user_id WHERE u.id = $1`;
  return (await asJson<UserDetail>(database, select, [id]))[0];
}

/** Newest first. */
export function listAudit(database: Queryable, { extension, event, since, limit }: AuditFilter): Promise<AuditRow[]> {
  const select = `
    SELECT id, at, extension, alias, credential, interface, source, event, reason, detail, actor FROM vmgate.audit_events
    WHERE ($1::text IS NULL OR extension = $1) AND ($2::text IS NULL OR event = $2) AND ($3::timestamptz IS NULL OR at >= $3)
    ORDER BY id DESC LIMIT $4`;
  return asJson(database, select, [extension, event, since, limit]);
}
