import { deleteRow } from '../admin/editable.js';
import { type Patch, patchRow } from '../admin/patch-row.js';
import { listRules, type NamedRule } from '../admin/rule-list.js';
import { type CredentialKind, DAY_MS } from '../policy/rule.js';
import type { Database } from '../postgres/database.js';
import type { Exchange, Resources } from './exchange.js';
import { Failure, noSuchItem } from './failure.js';
import type { Fields } from './fields.js';
import { derivedId, type Item } from './item.js';

const NAME = 'AuthenticationRule';
const TABLE = 'authentication_rules';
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

function patchOf(fields: Fields): Patch {
  const duration = (name: string, unit: 'minutes' | 'days'): string | undefined => {
    const count = fields.whole(name);
    return count === undefined ? undefined : `${count} ${unit}`;
  };
  const lockout = fields.whole('LockoutDuration');
  return {
    name: fields.text('DisplayName'),
    kind: kindIn(fields),
    failed_attempts: fields.whole('MaxHacks'),
    reset_after: duration('HackResetTime', 'minutes'),
    admin_must_unlock: lockout === undefined ? undefined : lockout === 0,
    lockout_duration: lockout === 0 ? undefined : duration('LockoutDuration', 'minutes'),
    min_age: duration('MinDuration', 'minutes'),
    expires_after: fields.whole('MaxDays') === 0 ? '' : duration('MaxDays', 'days'),
    expiry_warning: duration('ExpiryWarningDays', 'days'),
    min_length: fields.whole('MinLength'),
    history: fields.whole('PrevCredCount'),
    min_changed_characters: fields.whole('MinCharsToChange'),
    trivial_check: fields.boolean('TrivialCredChecking'),
  };
}

export const RULES: Resources = {
  '/authenticationrules': {
    GET: async (exchange) => exchange.list(NAME, (await listRules(exchange.service.database)).map(itemOf)),
    async POST(exchange) {
      const { service, caller } = exchange;
      const fields = exchange.body(NAME);
      const name = fields.required('DisplayName');
      if (await ruleWithId(service.database, ruleId(name))) throw new Failure(400, 'a rule already has that name');
      await patchRow(service.database, caller.origin, TABLE, null, patchOf(fields));
      return exchange.created(pathOf(name));
    },
  },
  '/authenticationrules/:rule': {
    GET: async (exchange) => exchange.item(NAME, itemOf(await ruleIn(exchange))),
    async PUT(exchange) {
      const rule = await ruleIn(exchange);
      const patch = patchOf(exchange.body(NAME).changedFrom(itemOf(rule)));
      await patchRow(exchange.service.database, exchange.caller.origin, TABLE, [rule.name], patch);
      return exchange.done();
    },
    async DELETE(exchange) {
      await deleteRow(exchange.service.database, exchange.caller.origin, TABLE, [(await ruleIn(exchange)).name]);
      return exchange.done();
    },
  },
};
