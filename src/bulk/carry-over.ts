/** vmgate's side of the comparison with a PBX: reads it, and changes it. */
import type { Origin } from '../auth/account.js';
import type { Change, VmgateState, VmgateUser } from '../pbx/compare/difference.js';
import { type Database, only, type Queryable } from '../postgres/database.js';

const PIN_RULES = `
  SELECT name, min_length AS "minLength" FROM vmgate.authentication_rules WHERE name IN (
    SELECT c.rule FROM vmgate.credentials c JOIN vmgate.users u ON u.id = c.user_id WHERE c.kind = 'pin' AND u.extension IS NOT NULL
    UNION SELECT pin_rule FROM vmgate.user_templates) ORDER BY name`;
const USERS = `
  SELECT extension, mailbox_context AS context, mailbox_options AS options, c.cannot_change AS "cannotChangePin"
  FROM vmgate.users u JOIN vmgate.credentials c ON (c.user_id, c.kind) = (u.id, 'pin') WHERE extension IS NOT NULL`;

export const loadVmgateState = async (database: Queryable): Promise<VmgateState> => ({
  pinRules: await database.query<VmgateState['pinRules'][number]>(PIN_RULES),
  users: await database.query<VmgateUser>(USERS),
});

type Row = Record<string, unknown>;

/** The columns of one row that a change sets, given what they hold. */
interface Edit {
  readonly table: string;
  readonly where: string;
  readonly key: string;
  readonly columns: string;
  after(before: Row): Row;
}

function editFor(change: Change): Edit {
  switch (change.is) {
    case 'raise-min-length':
      return {
        ...{ table: 'authentication_rules', where: 'name = $1', key: change.rule, columns: 'min_length' },
        after: (before) => ({ min_length: Math.max(Number(before.min_length), change.to) }),
      };
    case 'fix-pin':
      return {
        table: 'credentials',
        where: "kind = 'pin' AND user_id = (SELECT id FROM vmgate.users WHERE extension = $1)",
        key: change.extension,
        columns: 'must_change, cannot_change, does_not_expire',
        // A PIN that cannot be changed would be a dead end once expired.
        after: () => ({ must_change: false, cannot_change: true, does_not_expire: true }),
      };
    case 'set-option': {
      const { extension, name, value } = change;
      const own = value === null ? [] : [`${name}=${value ? 'yes' : 'no'}`];
      const others = (options: string): string[] =>
        options.split('|').filter((option) => option && !option.startsWith(`${name}=`));
      return {
        ...{ table: 'users', where: 'extension = $1', key: extension, columns: 'mailbox_options' },
        after: (before) => ({ mailbox_options: [...others(String(before.mailbox_options)), ...own].join('|') }),
      };
    }
  }
}

async function write(transaction: Queryable, { table, where, key, columns }: Edit, row: Row): Promise<void> {
  const values = `SELECT ${columns} FROM jsonb_populate_record(NULL::vmgate.${table}, $2)`;
  await transaction.query(`UPDATE vmgate.${table} SET (${columns}) = (${values}) WHERE ${where}`, [key, row]);
}

/** Makes all of the changes or none. Resolves to the function that takes them back. */
export async function carryOver(
  database: Database,
  origin: Origin,
  changes: readonly Change[],
): Promise<() => Promise<void>> {
  const made: [Edit, Row][] = [];
  await database.transaction(origin, async (transaction) => {
    for (const edit of changes.map(editFor)) {
      const { table, where, key, columns } = edit;
      const read = `SELECT ${columns} FROM vmgate.${table} WHERE ${where} FOR UPDATE`;
      const before = only(await transaction.query<Row>(read, [key]));
      await write(transaction, edit, edit.after(before));
      made.unshift([edit, before]);
    }
  });
  return () =>
    database.transaction(origin, async (transaction) => {
      for (const [edit, before] of made) await write(transaction, edit, before);
    });
}
