/** What vmgate has, as a comparison with one PBX needs it. */
import type { KnownUser, VmgateState } from '../../pbx/compare/users.js';
import type { Queryable } from '../../postgres/database.js';

/** The database's clock may not be this machine's, so times are read as ages. */
const onOurClock = (column: string): string =>
  `($2 - extract(epoch FROM clock_timestamp() - ${column}) * 1000)::float8`;

const PIN_RULES = `
  SELECT name, min_length AS "minLength" FROM vmgate.authentication_rules r WHERE name IN (SELECT pin_rule FROM vmgate.user_templates)
    OR kind = 'pin' AND EXISTS (SELECT FROM vmgate.credentials c JOIN vmgate.users u ON u.id = c.user_id WHERE c.rule = r.name AND u.extension IS NOT NULL)
  ORDER BY name`;

const USERS = `
  SELECT u.id, u.extension, u.mailbox_context AS context, btrim(u.first_name || ' ' || u.last_name) AS name,
    coalesce(u.email, '') AS email, coalesce(u.pager, '') AS pager, u.mailbox_options AS options, u.mailbox_in_pbx AS "inPbx",
    coalesce(m.pbx = $1, true) AS "isOurs", (m.pbx <> $1 AND m.removed_at IS NULL AND p.follower_due_at > now()) IS TRUE AS "isElsewhere",
    m.removed_at IS NOT NULL AS "isRemoved", ${onOurClock('m.removed_at')} AS "removedAt", m.seen,
    CASE WHEN s.id IS NOT NULL THEN json_build_object('isFromFile', s.imported, 'setAt',
      CASE WHEN isfinite(c.changed_at) AND c.changed_at <= clock_timestamp() THEN ${onOurClock('c.changed_at')} ELSE 0 END) END AS pin,
    CASE WHEN u.mailbox_in_pbx AND m.seen IS NULL THEN (
      SELECT json_build_object('name', btrim((added ->> 'first_name') || ' ' || (added ->> 'last_name')), 'email', coalesce(added ->> 'email', ''))
      FROM vmgate.audit_events e, jsonb_extract_path(e.detail, 'new') AS added WHERE e.user_id = u.id AND e.event = 'user_added' LIMIT 1
    ) END AS "adoptedAs"
  FROM vmgate.users u JOIN vmgate.credentials c ON (c.user_id, c.kind) = (u.id, 'pin')
  LEFT JOIN vmgate._secrets s ON (s.user_id, s.kind) = (u.id, 'pin') AND s.is_current
  LEFT JOIN vmgate._pbx_mailboxes m ON m.user_id = u.id LEFT JOIN vmgate._pbxs p ON p.name = m.pbx
  WHERE u.extension IS NOT NULL`;

const PBX = `
  SELECT is_adopted AS "isAdopted", option_s AS "optionS", (extract(epoch FROM compared_at) * 1000)::float8 AS "comparedAt"
  FROM vmgate._pbxs WHERE name = $1`;

export async function loadState(database: Queryable, pbx: string): Promise<VmgateState> {
  const [known] = await database.query<Omit<VmgateState, 'pinRules' | 'users'>>(PBX, [pbx]);
  return {
    ...(known ?? { isAdopted: false, optionS: null, comparedAt: null }),
    pinRules: await database.query<VmgateState['pinRules'][number]>(PIN_RULES),
    users: await database.query<KnownUser>(USERS, [pbx, Date.now()]),
  };
}
