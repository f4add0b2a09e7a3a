/** Lets an adoption that fails put back the users and rules that it changed. */
import type { Origin } from '../../auth/account.js';
import type { RuleChange } from '../../pbx/compare/difference.js';
import { moverIn, type UserChanges } from '../../pbx/compare/users.js';
import { type Database, only } from '../../postgres/database.js';
import { FORGET_ASIDE, STEP_ASIDE } from './aside.js';

/** Rows stay JSON text throughout, so that no time loses its microseconds. */
const rows = (select: string): string => `(SELECT coalesce(jsonb_agg(to_jsonb(r)), '[]') FROM (${select}) AS r)`;
const SNAPSHOT = `
  SELECT jsonb_build_object(
    'since', now(),
    'users', ${rows('SELECT * FROM vmgate.users WHERE id = ANY ($1)')},
    'credentials', ${rows(`SELECT * FROM vmgate.credentials WHERE user_id = ANY ($1) AND kind = 'pin'`)},
    '_secrets', ${rows(`SELECT id, user_id FROM vmgate._secrets WHERE user_id = ANY ($1) AND kind = 'pin' AND is_current`)},
    '_pbx_mailboxes', ${rows('SELECT * FROM vmgate._pbx_mailboxes WHERE user_id = ANY ($1)')},
    'alternate_extensions', ${rows('SELECT a.* FROM vmgate.alternate_extensions a LEFT JOIN vmgate.users u USING (extension, mailbox_context) WHERE u.id = ANY ($1) OR a.number = ANY ($4)')},
    'authentication_rules', ${rows('SELECT * FROM vmgate.authentication_rules WHERE name = ANY ($2)')},
    '_pbxs', ${rows('SELECT * FROM vmgate._pbxs WHERE name = $3')}
  )::text AS snapshot`;

const before = (table: string): string => `jsonb_populate_recordset(NULL::vmgate.${table}, $1::jsonb -> '${table}')`;
const putBack = (table: string, columns: string, key: string): string => {
  const of = (row: string, names: string): string => `ROW(${names.replace(/\w+/g, `${row}.$&`)})`;
  return `UPDATE vmgate.${table} t SET (${columns}) = ${of('b', columns)} FROM ${before(table)} b
    WHERE ${of('t', key)} = ${of('b', key)} AND ${of('t', columns)} IS DISTINCT FROM ${of('b', columns)}`;
};

const REMOVE_NEW = `
  DELETE FROM vmgate.users u USING vmgate._pbx_mailboxes m
  WHERE m.user_id = u.id AND m.pbx = $2 AND u.created_at >= ($1::jsonb ->> 'since')::timestamptz RETURNING id`;
const UNRETIRE = `DELETE FROM vmgate.retired_mailboxes WHERE user_id = ANY ($2) AND retired_at >= ($1::jsonb ->> 'since')::timestamptz`;
const RESTORE = [
  putBack(
    'users',
    'extension, mailbox_context, alias, first_name, last_name, email, pager, mailbox_options, mailbox_in_pbx, active',
    'id',
  ),
  `INSERT INTO vmgate.alternate_extensions SELECT * FROM ${before('alternate_extensions')} ON CONFLICT DO NOTHING`,
  `DELETE FROM vmgate._secrets s USING ${before('users')} u LEFT JOIN ${before('_secrets')} b ON b.user_id = u.id
   WHERE (s.user_id, s.kind) = (u.id, 'pin') AND s.id > coalesce(b.id, 0) AND (s.imported OR s.is_current OR b.id IS NOT NULL)`,
  `UPDATE vmgate._secrets SET is_current = true WHERE id IN (SELECT id FROM ${before('_secrets')})`,
  putBack(
    'credentials',
    'must_change, cannot_change, does_not_expire, changed_at, own_change_at, locked_until',
    'user_id, kind',
  ),
  `DELETE FROM vmgate._pbx_mailboxes WHERE user_id IN (SELECT id FROM ${before('users')})`,
  `INSERT INTO vmgate._pbx_mailboxes SELECT * FROM ${before('_pbx_mailboxes')}`,
  putBack('authentication_rules', 'min_length', 'name'),
];
const RESTORE_PBX = `
  UPDATE vmgate._pbxs SET (is_adopted, compared_at) = (SELECT bool_or(is_adopted) IS TRUE, max(compared_at) FROM ${before('_pbxs')}) WHERE name = $2`;

export async function remember(
  database: Database,
  origin: Origin,
  pbx: string,
  changes: UserChanges,
  rules: readonly RuleChange[],
): Promise<() => Promise<void>> {
  const users = [
    ...changes.mailboxes.flatMap(({ user, former }) => [user ?? [], former ?? []].flat()),
    ...changes.removed,
  ];
  const moved = changes.mailboxes.flatMap((change) => moverIn(change)?.id ?? []);
  const numbers = changes.mailboxes.map(({ mailbox }) => mailbox.extension);
  const keys = [users.map(({ id }) => id), rules.map(({ rule }) => rule), pbx, numbers];
  const { snapshot } = only(await database.query<{ snapshot: string }>(SNAPSHOT, keys));
  return () =>
    database.transaction(origin, async (transaction) => {
      const removed = await transaction.query<{ id: string }>(REMOVE_NEW, [snapshot, pbx]);
      await transaction.query(STEP_ASIDE, [moved]);
      await transaction.query(UNRETIRE, [snapshot, [...removed.map(({ id }) => id), ...moved]]);
      for (const statement of RESTORE) await transaction.query(statement, [snapshot]);
      await transaction.query(FORGET_ASIDE);
      await transaction.query(RESTORE_PBX, [snapshot, pbx]);
    });
}
