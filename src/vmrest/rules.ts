import { listRules, type NamedRule, type RuleColumns, rules } from '../admin/rules/rules.js';
import { type CredentialKind, DAY_MS } from '../policy/rule.js';
import type { Database } from '../postgres/database.js';
import type { Exchange, Resources } from './exchange.js';
import { Failure, noSuchItem } from './failure.js';
import type { Fields } from './fields.js';
import { derivedId, type Item } from './item.js';
import { readOnly } from './read-only.js';

const NAME = 'AuthenticationRule';
const MINUTE_MS = 60_000;

export const CREDENTIAL_TYPES: Readonly<Record<CredentialKind, number>> = { password: 3, pin: 4 };

export const ruleId = (name: string): string => derivedId('rule', name);
const pathOf = (name: string): string => `/vmrest/authenticationrules/${ruleId(name)}`;

export async function ruleWithId(database: Database, id: string): Promise<NamedRule | undefined> {
  return (await listRules(database)).find(({ name }) => ruleId(name) === id.toLowerCase());
}

async function ruleIn(exchange: Exchange): Promise<NamedRule> {
  const rule = await ruleWithId(exchange.service.database, exchange.id('rule'));
  if (!rule) throw noSuchItem('rule');
  return rule;
}

/** Durations are rounded up, as 0 has a meaning of its own. */
function itemOf({ name, kind, rule }: NamedRule): Item {
  return {
    URI: pathOf(name),
    ObjectId: ruleId(name),
    DisplayName: name,
    CredentialType: CREDENTIAL_TYPES[kind],
    MaxHacks: rule.failedAttempts,
    HackResetTime: Math.ceil(rule.resetAfterMs / MINUTE_MS),
    LockoutDuration: rule.adminMustUnlock ? 0 : Math.ceil(rule.lockoutMs / MINUTE_MS),
    MinDuration: Math.ceil(rule.minAgeMs / MINUTE_MS),
    MaxDays: Math.ceil((rule.expiresAfterMs ?? 0) / DAY_MS),
    ExpiryWarningDays: Math.ceil(rule.expiryWarningMs / DAY_MS),
    MinLength: rule.minLength,
    PrevCredCount: rule.history,
    MinCharsToChange: rule.minChangedCharacters,
    TrivialCredChecking: rule.trivialCheck,
  };
}

function kindIn(fields: Fields): CredentialKind | undefined {
  const type = fields.whole('CredentialType');
  if (type === undefined) return undefined;
  if (type === CREDENTIAL_TYPES.pin) return 'pin';
  if (type === CREDENTIAL_TYPES.password) return 'password';
  throw new Failure(400, 'CredentialType must be 3 for a password, or 4 for a PIN');
}

function columnsIn(fields: Fields): RuleColumns {
  const duration = (name: string, unit: 'minutes' | 'days'): string | undefined => {
    const count = fields.whole(name);
    return count === undefined ? undefined : `${count} ${unit}`;
  };
  const lockout = fields.whole('LockoutDuration');
  return {
    name: fields.text('DisplayName')?.trim(),
    kind: kindIn(fields),
    failed_attempts: fields.whole('MaxHacks'),
    reset_after: duration('HackResetTime', 'minutes'),
    admin_must_unlock: lockout === undefined ? undefined : lockout === 0,
    lockout_duration: lockout === 0 ? undefined : duration('LockoutDuration', 'minutes'),
    min_age: duration('MinDuration', 'minutes'),
    expires_after: fields.whole('MaxDays') === 0 ? null : duration('MaxDays', 'days'),
    expiry_warning: duration('ExpiryWarningDays', 'days'),
    min_length: fields.whole('MinLength'),
    history: fields.whole('PrevCredCount'),
    min_changed_characters: fields.whole('MinCharsToChange'),
    trivial_check: fields.boolean('TrivialCredChecking'),
  };
}

export const RULES: Resources = {
  // Cisco's other name for them, which a credential's CredentialPolicyObjectId is looked up under.
  ...readOnly('/credentialpolicies', 'CredentialPolicy', 'rule', async (database) =>
    (await listRules(database)).map(itemOf),
  ),
  '/authenticationrules': {
    GET: async (exchange) => exchange.list(NAME, (await listRules(exchange.service.database)).map(itemOf)),
    async POST(exchange) {
      const fields = exchange.body(NAME);
      const name = fields.required('DisplayName');
      if (await ruleWithId(exchange.service.database, ruleId(name)))
        throw new Failure(400, 'a rule already has that name');
      await exchange.change((transaction) => rules.add(transaction, columnsIn(fields)));
      return exchange.created(pathOf(name));
    },
  },
  '/authenticationrules/:rule': {
    GET: async (exchange) => exchange.item(NAME, itemOf(await ruleIn(exchange))),
    async PUT(exchange) {
      const rule = await ruleIn(exchange);
      const change = columnsIn(exchange.body(NAME).changedFrom(itemOf(rule)));
      await exchange.change((transaction) => rules.change(transaction, rule.name, change));
      return exchange.done();
    },
    async DELETE(exchange) {
      const { name } = await ruleIn(exchange);
      await exchange.change((transaction) => rules.remove(transaction, name));
      return exchange.done();
    },
  },
};
