/** Users by one condition, in one order, a page at a time. */
import { only, type Queryable } from '../../postgres/database.js';
import { NoSuchUser } from '../users/find.js';
import { HAS_MAILBOX } from './pbx-mailbox.js';

const DISPLAY_NAME = `coalesce(nullif(btrim(first_name || ' ' || last_name), ''), alias)`;

const IS_ACTIVE = '(active AND (SELECT true FROM vmgate._idle_users i WHERE i.id = u.id) IS NULL)';

/** As the indexes have them: see migration 0014. The flags have none. */
const KEYS = {
  id: 'id',
  alias: 'lower(alias)',
  extension: 'extension',
  context: 'lower(mailbox_context)',
  firstName: 'lower(first_name)',
  lastName: 'lower(last_name)',
  displayName: `lower(${DISPLAY_NAME})`,
  email: 'lower(email)',
  createdAt: 'created_at',
  inactive: `(NOT ${IS_ACTIVE})::text`,
  needsEnrollment: 'needs_enrollment::text',
} as const;
export type UserKey = keyof typeof KEYS;

/** What settles a tie, so that no user is on two pages. */
const tieBreakers = (key: UserKey): string[] =>
  key === 'id' || key === 'alias' ? [] : key === 'extension' ? ['alias'] : ['id'];

export interface UserRecord {
  readonly id: string;
  readonly alias: string;
  readonly extension: string | null;
  readonly context: string;
  readonly firstName: string;
  readonly lastName: string;
  readonly displayName: string;
  readonly email: string | null;
  readonly needsEnrollment: boolean;
  /** False too for a user who is past the inactivity limit, and not yet marked. */
  readonly active: boolean;
  readonly directory: boolean;
  /** In UTC, as 2026-01-31T09:05:00Z. */
  readonly createdAt: string;
}

const CREATED_AT = `to_char(created_at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS"Z"')`;
const RECORDS = `
  SELECT id, alias, extension, mailbox_context AS context, first_name AS "firstName", last_name AS "lastName", ${DISPLAY_NAME} AS "displayName", email,
    needs_enrollment AS "needsEnrollment", directory, ${CREATED_AT} AS "createdAt",
    ${IS_ACTIVE} AS active
  FROM vmgate.users u`;

/** Ignores case. */
export interface UserCondition {
  readonly key: UserKey;
  readonly isPrefix: boolean;
  readonly value: string;
}

export interface UserOrder {
  readonly key: UserKey;
  readonly descending: boolean;
}

const GROUPS = { mailboxes: HAS_MAILBOX, others: `NOT (${HAS_MAILBOX})` } as const;
export type UserGroup = keyof typeof GROUPS;

function where(condition: UserCondition | null): [sql: string, values: string[]] {
  if (!condition) return ['true', []];
  const { key, isPrefix, value } = condition;
  if (key === 'extension' && value.includes('@') && !isPrefix)
    return ['id IN (SELECT id FROM vmgate._mailboxes_named($1))', [value]];
  const text = { ...KEYS, id: 'id::text', extension: 'lower(extension)', createdAt: `lower(${CREATED_AT})` }[key];
  const whole = isPrefix ? `starts_with(${text}, lower($1))` : `${text} = lower($1)`;
  if (key !== 'email') return [whole, [value]];
  // The few users who have several addresses, with bars between them, have an index of their own.
  const among = `strpos(email, '|') > 0 AND strpos('|' || lower(email) || '|', lower($2)) > 0`;
  return [`(${whole} OR ${among})`, [value, `|${value}${isPrefix ? '' : '|'}`]];
}

export async function countUsers(
  database: Queryable,
  group: UserGroup,
  condition: UserCondition | null,
): Promise<number> {
  const [matches, values] = where(condition);
  const select = `SELECT count(*)::int AS total FROM vmgate.users u WHERE ${GROUPS[group]} AND ${matches}`;
  return only(await database.query<{ total: number }>(select, values)).total;
}

export function searchUsers(
  database: Queryable,
  group: UserGroup,
  condition: UserCondition | null,
  { key, descending }: UserOrder,
  { offset, limit }: { readonly offset: number; readonly limit: number },
): Promise<UserRecord[]> {
  const [matches, values] = where(condition);
  const order = [KEYS[key], ...tieBreakers(key)].map((term) => `${term} ${descending ? 'DESC' : 'ASC'}`).join(', ');
  const page = `SELECT id FROM vmgate.users u WHERE ${GROUPS[group]} AND ${matches} ORDER BY ${order} OFFSET $${values.length + 1} LIMIT $${values.length + 2}`;
  return database.query<UserRecord>(`${RECORDS} WHERE id = ANY (ARRAY(${page})) ORDER BY ${order}`, [
    ...values,
    offset,
    limit,
  ]);
}

export async function userRecord(database: Queryable, id: string): Promise<UserRecord> {
  const [user] = await database.query<UserRecord>(`${RECORDS} WHERE id = $1`, [id]);
  if (!user) throw new NoSuchUser();
  return user;
}
