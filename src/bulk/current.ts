/** What the database holds before an import, for the users that the file names. */
import type { CredentialKind, Rule } from '../policy/rule.js';
import { only, type Queryable } from '../postgres/database.js';
import { ALTERNATES, RULE } from '../postgres/projections.js';
import type { ImportedUser } from './records.js';

/** The columns of `vmgate.users` that an import can set. */
export interface UserColumns {
  readonly extension: string | null;
  readonly alias: string;
  readonly first_name: string;
  readonly last_name: string;
  readonly email: string | null;
  readonly pager: string | null;
  readonly mailbox_options: string;
  readonly active: boolean;
  readonly voice_recognition: boolean;
}

export interface CurrentCredential {
  readonly rule: Rule;
  readonly cannotChange: boolean;
  readonly secret: { readonly id: number; readonly hash: string } | null;
  /** The history, and what earlier imports supplied. */
  readonly earlier: readonly string[];
}

export interface CurrentUser extends UserColumns {
  readonly id: string;
  readonly template: string | null;
  readonly mailbox_context: string;
  readonly directory: boolean;
  readonly alternates: readonly string[];
  readonly credentials: Readonly<Record<CredentialKind, CurrentCredential>>;
}

export interface Current {
  /** By the extension in lower case, in every context. */
  readonly byExtension: ReadonlyMap<string, readonly CurrentUser[]>;
  /** By the alias in lower case. */
  readonly byAlias: ReadonlyMap<string, CurrentUser>;
  readonly defaultTemplate: string;
  /** The credentials that each template gives a new user. */
  readonly templates: ReadonlyMap<string, CurrentUser['credentials']>;
}

const USERS = `
  SELECT u.*, ${ALTERNATES} AS alternates, (
    SELECT json_object_agg(c.kind, json_build_object('rule', c.rule, 'cannotChange', c.cannot_change,
      'secret', (SELECT json_build_object('id', id, 'hash', hash) FROM vmgate._secrets WHERE (user_id, kind) = (u.id, c.kind) AND is_current),
      'earlier', ARRAY(SELECT hash FROM vmgate._secrets WHERE (user_id, kind) = (u.id, c.kind) AND NOT is_current ORDER BY imported DESC, id DESC)))
    FROM vmgate.credentials c WHERE c.user_id = u.id) AS credentials
  FROM vmgate.users u WHERE u.id IN (
    SELECT id FROM vmgate.users JOIN unnest($1::text[]) AS wanted ON lower(extension) = lower(wanted)
    UNION SELECT id FROM vmgate.users JOIN unnest($2::text[]) AS wanted ON lower(alias) = lower(wanted))`;

const TEMPLATES = `
  SELECT name, json_build_object(
    'pin', json_build_object('rule', pin_rule, 'cannotChange', pin_cannot_change, 'secret', NULL, 'earlier', '[]'::json),
    'password', json_build_object('rule', password_rule, 'cannotChange', password_cannot_change, 'secret', NULL, 'earlier', '[]'::json)
  ) AS credentials FROM vmgate.user_templates`;

type WithRuleNames<T> = Omit<T, 'credentials'> & {
  credentials: Record<CredentialKind, Omit<CurrentCredential, 'rule'> & { rule: string }>;
};

export async function loadCurrent(database: Queryable, records: readonly ImportedUser[]): Promise<Current> {
  const keys = [records.flatMap(({ extension }) => extension ?? []), records.flatMap(({ alias }) => alias ?? [])];
  const rows = await database.query<WithRuleNames<CurrentUser>>(USERS, keys);
  const templates = await database.query<WithRuleNames<{ name: string }>>(TEMPLATES);
  const rules = await database.query<{ name: string; rule: Rule }>(
    `SELECT name, ${RULE} AS rule FROM vmgate.authentication_rules r`,
  );
  const settings = only(
    await database.query<{ default_template: string }>('SELECT default_template FROM vmgate.settings'),
  );

  const withRules = ({ credentials: { pin, password } }: WithRuleNames<object>): CurrentUser['credentials'] => {
    const ruleOf = (wanted: string): Rule => only(rules.filter(({ name }) => name === wanted)).rule;
    return { pin: { ...pin, rule: ruleOf(pin.rule) }, password: { ...password, rule: ruleOf(password.rule) } };
  };
  const users = rows.map((row) => ({ ...row, credentials: withRules(row) }));
  const byExtension = new Map<string, CurrentUser[]>();
  for (const user of users) {
    const key = user.extension?.toLowerCase();
    if (key) byExtension.set(key, [...(byExtension.get(key) ?? []), user]);
  }
  return {
    byExtension,
    byAlias: new Map(users.map((user) => [user.alias.toLowerCase(), user])),
    defaultTemplate: settings.default_template,
    templates: new Map(templates.map((template) => [template.name, withRules(template)])),
  };
}
