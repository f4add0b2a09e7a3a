/** A branch's side of a cycle: taking the centre's users, all of them or none, but for those whose rows are held. */

import { Refused } from '../admin/refused.js';
import { addAlternates, dropOtherAlternates, type WantedAlternates } from '../admin/users/alternates.js';
import type { Origin } from '../auth/account.js';
import type { Hasher } from '../auth/secrets/hasher.js';
import { type Database, expectGrowth, type Transaction } from '../postgres/database.js';
import { ALTERNATES, timestamp } from '../postgres/projections.js';
import { TURN_MS } from './cycles.js';
import type { Cycle } from './messages.js';

/** At first the centre's settings are compared with these, so that one it has left alone does not undo the branch's own. */
const DEFAULT_SETTINGS: Cycle['settings'] = { max_telephony_sessions: 0, country_code: '1' };

const RULE_COLUMNS = [
  ...['failed_attempts', 'reset_after', 'lockout_duration', 'admin_must_unlock', 'failures_in_a_row', 'expires_after'],
  ...['expiry_warning', 'min_length', 'min_changed_characters', 'history', 'min_age', 'trivial_check'],
];
const UPSERT_RULES = `
  INSERT INTO vmgate.authentication_rules (name, ${RULE_COLUMNS})
  SELECT name, ${RULE_COLUMNS} FROM jsonb_populate_recordset(NULL::vmgate.authentication_rules, $1)
  ON CONFLICT (name) DO UPDATE SET (kind, ${RULE_COLUMNS}) = ('pin', ${RULE_COLUMNS.map((name) => `excluded.${name}`)})`;

const USER_COLUMNS = 'alias, first_name, last_name, email, pager, mailbox_options, active, voice_recognition';
const FLAGS = 'rule, must_change, cannot_change, does_not_expire, locked';

/** They work on `incoming`: each user as sent, with what was sent of them the time before. */
const LEAVING = `
  SELECT u.id FROM vmgate.users u JOIN vmgate._provisioned p ON p.user_id = u.id WHERE NOT EXISTS (
    SELECT FROM incoming i WHERE i.id = u.id AND (i.sent ->> 'extension', i.sent ->> 'mailbox_context') = (u.extension, u.mailbox_context::text))`;

/** Users who are as the centre has them are left alone, and their callers with them. What was changed here is undone. */
const SKIP_UNCHANGED = `
  DELETE FROM incoming i USING vmgate.users u JOIN vmgate._credentials c ON (c.user_id, c.kind) = (u.id, 'pin')
  LEFT JOIN vmgate._secrets s ON (s.user_id, s.kind) = (u.id, 'pin') AND s.is_current
  WHERE u.id = i.id AND i.sent = i.before
    AND i.sent @> (SELECT to_jsonb(here) FROM (SELECT ${USER_COLUMNS}, ${FLAGS}) AS here)
    AND i.sent -> 'alternates' @> to_jsonb(${ALTERNATES}) AND i.sent -> 'alternates' <@ to_jsonb(${ALTERNATES})
    AND coalesce(${timestamp("(i.sent ->> 'locked_until')::numeric")} <= greatest(c.locked_until, now()), true)
    AND (i.hash IS NULL OR s.pepper_id = split_part(i.hash, '$', 2))`;

/** Takes the rows of these users, and returns those users of whom another transaction holds any. */
const HELD = `
  SELECT id FROM unnest($1::uuid[]) AS wanted (id)
  WHERE NOT EXISTS (SELECT FROM vmgate.users u WHERE u.id = wanted.id FOR UPDATE SKIP LOCKED)
    OR (SELECT count(*) FROM (SELECT FROM vmgate.credentials WHERE user_id = wanted.id FOR UPDATE SKIP LOCKED) AS free) < 2`;

/** A lock does not wait for the rest of what has changed. */
const LOCK_HELD = `
  WITH skipped AS (DELETE FROM incoming WHERE id = ANY ($1) RETURNING id, (sent ->> 'locked_until')::numeric AS until)
  SELECT vmgate._raise_lock(id, 'pin', ${timestamp('until')}, c.lock_epoch)
  FROM skipped JOIN vmgate.credentials c ON (c.user_id, c.kind) = (id, 'pin') WHERE until IS NOT NULL`;

const LOCAL_NAMESAKES = `
  SELECT u.alias FROM incoming i JOIN vmgate.users u ON lower(u.alias) = lower(i.sent ->> 'alias')
  WHERE NOT EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = u.id)`;

const WRITE_USERS = [
  // By way of a name that nobody has, so that two users can trade aliases.
  `UPDATE vmgate.users u SET alias = u.id FROM incoming i WHERE u.id = i.id AND u.alias <> i.sent ->> 'alias'`,
  `UPDATE vmgate.users u SET (${USER_COLUMNS}) = (SELECT ${USER_COLUMNS} FROM jsonb_populate_record(u, i.sent))
   FROM incoming i WHERE u.id = i.id AND i.before IS NOT NULL`,
  `INSERT INTO vmgate.users (id, extension, mailbox_context, needs_enrollment, ${USER_COLUMNS})
   SELECT r.id, extension, mailbox_context, false, ${USER_COLUMNS} FROM incoming i, jsonb_to_record(i.sent) AS r (id uuid, extension text, alias text,
     mailbox_context text, first_name text, last_name text, email text, pager text, mailbox_options text, active boolean, voice_recognition boolean) WHERE i.before IS NULL`,
  // A lock raised here stands until the centre unlocks the user or changes their PIN.
  `UPDATE vmgate.credentials c SET (${FLAGS}) = (r.rule, r.must_change, r.cannot_change, r.does_not_expire, r.locked),
     changed_at = ${timestamp('r.changed_at')},
     locked_until = greatest(${timestamp('r.locked_until')}, CASE WHEN NOT unlocked THEN vmgate._locked_until(c) END),
     lock_epoch = CASE WHEN unlocked THEN vmgate._next_epoch(c.lock_epoch) ELSE c.lock_epoch END
   FROM incoming i, LATERAL (SELECT i.sent -> 'lock_epoch' IS DISTINCT FROM i.before -> 'lock_epoch') AS news (unlocked), jsonb_to_record(i.sent) AS r (
     rule text, must_change boolean, cannot_change boolean, does_not_expire boolean, locked boolean, locked_until numeric, changed_at numeric)
   WHERE (c.user_id, c.kind) = (i.id, 'pin')`,
  `DELETE FROM vmgate._secrets s USING incoming i WHERE (s.user_id, s.kind) = (i.id, 'pin') AND i.sent -> 'secret_id' <> i.before -> 'secret_id'`,
  `INSERT INTO vmgate._secrets (user_id, kind, hash) SELECT id, 'pin', hash FROM incoming WHERE hash IS NOT NULL
   ON CONFLICT (user_id, kind) WHERE is_current DO UPDATE SET hash = excluded.hash`,
  'INSERT INTO vmgate._provisioned SELECT id, sent FROM incoming ON CONFLICT (user_id) DO UPDATE SET sent = excluded.sent',
];

/** Resolves to how many users it left for a later cycle. */
export function applyCycle(database: Database, hasher: Hasher, origin: Origin, cycle: Cycle): Promise<number> {
  const users = new Map([...cycle.users, ...cycle.moreUsers].map((each) => [each.user.id, each]));
  const rows = [...users.values()].map(({ user, pin }) => ({
    id: user.id,
    sent: user,
    hash: pin && hasher.wrap(user.id, 'pin', pin),
  }));
  return database.transaction(origin, async (transaction) => {
    await takeTurn(transaction, cycle);
    await transaction.query(`SET LOCAL lock_timeout = ${TURN_MS}`);
    await transaction.query(UPSERT_RULES, [JSON.stringify(cycle.rules)]);
    await transaction.query(
      'CREATE TEMPORARY TABLE incoming (id uuid PRIMARY KEY, sent jsonb, hash text, before jsonb) ON COMMIT DROP',
    );
    await transaction.query(
      'INSERT INTO incoming SELECT * FROM jsonb_to_recordset($1) AS r (id uuid, sent jsonb, hash text)',
      [JSON.stringify(rows)],
    );
    await expectGrowth(transaction);

    // A renumbered user is removed and added again, so that two can trade numbers.
    const leaving = await idsOf(transaction, LEAVING);
    const staying = await setAsideHeld(transaction, leaving);
    await transaction.query('DELETE FROM vmgate.users WHERE id = ANY ($1) AND id <> ALL ($2)', [leaving, staying]);
    await transaction.query('UPDATE incoming i SET before = p.sent FROM vmgate._provisioned p WHERE p.user_id = i.id');
    await transaction.query(SKIP_UNCHANGED);
    const unchanged = await setAsideHeld(
      transaction,
      await idsOf(transaction, 'SELECT id FROM incoming WHERE before IS NOT NULL'),
    );
    const [namesake] = await transaction.query<{ alias: string }>(LOCAL_NAMESAKES);
    if (namesake) throw new Refused(`the branch has a user of its own with the alias ${namesake.alias}`);
    const numbers = await transaction.query<WantedAlternates>(
      `SELECT id, sent -> 'alternates' AS alternates FROM incoming`,
    );
    await dropOtherAlternates(transaction, numbers);
    for (const statement of WRITE_USERS) await transaction.query(statement);
    await addAlternates(transaction, numbers);
    return staying.length + unchanged.length;
  });
}

const idsOf = async (transaction: Transaction, select: string, values?: unknown[]): Promise<string[]> =>
  (await transaction.query<{ id: string }>(select, values)).map(({ id }) => id);

/** Takes out of `incoming` those of these users who are held, and resolves to them. */
async function setAsideHeld(transaction: Transaction, ids: readonly string[]): Promise<string[]> {
  const held = await idsOf(transaction, HELD, [ids]);
  await transaction.query(LOCK_HELD, [held]);
  return held;
}

/** Cycles take turns on one row, and an older one is refused. A setting is applied when it has changed at the centre. */
async function takeTurn(transaction: Transaction, { cycle, centreUrl, settings }: Cycle): Promise<void> {
  await transaction.query(
    `INSERT INTO vmgate._centre (url, cycle, settings) VALUES ('', 0, $1) ON CONFLICT DO NOTHING`,
    [DEFAULT_SETTINGS],
  );
  const [last] = await transaction.query<{ settings: Cycle['settings'] }>(
    'SELECT settings FROM vmgate._centre WHERE cycle < $1 FOR UPDATE',
    [cycle],
  );
  if (!last) throw new Refused('this cycle, or a newer one, has already been applied');
  await transaction.query('UPDATE vmgate._centre SET url = $1, cycle = $2, settings = $3', [
    centreUrl,
    cycle,
    settings,
  ]);
  for (const name of Object.keys(DEFAULT_SETTINGS) as (keyof Cycle['settings'])[]) {
    if (settings[name] !== last.settings[name])
      await transaction.query(`UPDATE vmgate.settings SET ${name} = $1`, [settings[name]]);
  }
}
