import type { Leaving } from '../../auth/stores.js';
import type { Queryable } from '../../postgres/database.js';
import { ALTERNATES, SHORT_NAME } from '../../postgres/projections.js';
import { asJson } from './as-json.js';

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
  readonly has_second_factor: boolean;
  /** Their names. */
  readonly tokens: string[];
  /** Why, if they have. */
  readonly left_directory: Leaving | null;
}

export interface UserFilter {
  readonly active?: boolean;
  readonly inactive?: boolean;
  readonly locked?: boolean;
  readonly expiring?: boolean;
  /** Part of a name, alias, e-mail address or number. */
  readonly search?: string;
  readonly context?: string;
  readonly offset?: number;
  readonly limit?: number;
}

const CONDITIONS = {
  active: 'active',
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
    SELECT s.*, ${SHORT_NAME} AS mailbox, u.email, u.template, ${ALTERNATES} AS alternate_extensions,
      EXISTS (SELECT FROM vmgate._second_factors WHERE user_id = u.id) AS has_second_factor,
      ARRAY(SELECT name::text FROM vmgate._tokens WHERE user_id = u.id ORDER BY name) AS tokens,
      (SELECT reason FROM vmgate._directory_leavers WHERE user_id = u.id AND u.directory) AS left_directory
    FROM vmgate.account_status s JOIN vmgate.users u ON u.id = s.user_id WHERE u.id = $1`;
  return (await asJson<UserDetail>(database, select, [id]))[0];
}
