/** Rules, templates and settings. The schema holds their limits, so that SQL meets the same ones. */
import type { CredentialKind, Rule } from '../../policy/rule.js';
import type { Queryable, Transaction } from '../../postgres/database.js';
import { RULE } from '../../postgres/projections.js';
import { type Columns, insertRow, updateRow } from '../rows.js';

/** As PostgreSQL reads it, such as `30 minutes`. */
type Interval = string;

export type RuleColumns = {
  readonly name?: string;
  readonly kind?: CredentialKind;
  readonly failed_attempts?: number;
  readonly reset_after?: Interval;
  readonly lockout_duration?: Interval;
  readonly admin_must_unlock?: boolean;
  readonly failures_in_a_row?: number;
  readonly expires_after?: Interval | null;
  readonly expiry_warning?: Interval;
  readonly min_length?: number;
  readonly min_changed_characters?: number;
  readonly history?: number;
  readonly min_age?: Interval;
  readonly trivial_check?: boolean;
};

/** A table whose rows are known by name. */
export interface NamedRows<Row extends Columns> {
  readonly table: 'authentication_rules' | 'user_templates';
  names(database: Queryable): Promise<string[]>;
  add(transaction: Transaction, row: Row): Promise<void>;
  change(transaction: Transaction, name: string, change: Row): Promise<void>;
  remove(transaction: Transaction, name: string): Promise<unknown>;
}

const namedRows = <Row extends Columns>(table: NamedRows<Row>['table']): NamedRows<Row> => ({
  table,
  names: async (database) =>
    (await database.query<{ name: string }>(`SELECT name FROM vmgate.${table} ORDER BY name`)).map(({ name }) => name),
  add: (transaction, row) => insertRow(transaction, table, row),
  change: (transaction, name, change) => updateRow(transaction, table, { name }, change),
  remove: (transaction, name) => transaction.query(`DELETE FROM vmgate.${table} WHERE name = $1`, [name]),
});

export const rules: NamedRows<RuleColumns> = namedRows('authentication_rules');
export const templates: NamedRows<Columns> = namedRows('user_templates');

export const changeSettings = (transaction: Transaction, change: Columns): Promise<void> =>
  updateRow(transaction, 'settings', {}, change);

export interface NamedRule {
  readonly name: string;
  readonly kind: CredentialKind;
  readonly rule: Rule;
}

export const listRules = (database: Queryable): Promise<NamedRule[]> =>
  database.query<NamedRule>(`SELECT name, kind, ${RULE} AS rule FROM vmgate.authentication_rules r ORDER BY name`);
