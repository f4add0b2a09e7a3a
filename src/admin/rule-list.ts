import type { CredentialKind, Rule } from '../policy/rule.js';
import type { Queryable } from '../postgres/database.js';
import { RULE } from '../postgres/projections.js';

export interface NamedRule {
  readonly name: string;
  readonly kind: CredentialKind;
  readonly rule: Rule;
}

export const listRules = (database: Queryable): Promise<NamedRule[]> =>
  database.query<NamedRule>(`SELECT name, kind, ${RULE} AS rule FROM vmgate.authentication_rules r ORDER BY name`);
