import { type CredentialChange, changeAsAdministrator, changeAsHelpDesk } from '../admin/credentials/change.js';
import { credentialState } from '../admin/reports/credential-state.js';
import { accountOf } from '../admin/users/find.js';
import type { CredentialKind } from '../policy/rule.js';
import type { Exchange, Resource, Resources } from './exchange.js';
import { Failure } from './failure.js';
import type { Fields } from './fields.js';
import { derivedId, type Item } from './item.js';
import { CREDENTIAL_TYPES, ruleId, ruleWithId } from './rules.js';
import { asksToUnlock } from './unlock-request.js';
import { userIn, userPath } from './users.js';

/** Failures can be cleared but not made up, an expiry cannot be moved, and a secret cannot come ready hashed. */
const NOT_HONOURED = [
  'Hacked',
  'HackCount',
  'TimeHacked',
  'TimeLockout',
  'TimeChanged',
  'EncryptionType',
  'CredentialType',
];

/** In UTC, as 2026-01-31 09:05:00.000. */
const timeText = (time: Date | number | null): string | null =>
  time === null ? null : new Date(time).toISOString().replace('T', ' ').replace('Z', '');

async function itemOf({ service: { auth, database } }: Exchange, userId: string, kind: CredentialKind): Promise<Item> {
  const account = await accountOf(database, userId, kind);
  const [state, failures] = await Promise.all([
    credentialState(database, userId, kind),
    auth.attempts.failures(account, auth.now()),
  ]);
  return {
    URI: `${userPath(userId)}/credential/${kind}`,
    ObjectId: derivedId('credential', userId, kind),
    UserObjectId: userId,
    Alias: account.alias,
    CredentialType: CREDENTIAL_TYPES[kind],
    Credentials: '',
    CredMustChange: state.mustChange,
    CantChange: state.cannotChange,
    DoesntExpire: state.doesNotExpire,
    Locked: state.lockedByAdministrator,
    Hacked: state.lockedByFailures,
    TimeHacked: timeText(state.lockedAt),
    HackCount: failures.count,
    TimeLastHack: timeText(failures.lastAt),
    TimeChanged: timeText(account.credential.changedAt),
    CredentialPolicyObjectId: ruleId(state.rule),
  };
}

function secretIn(fields: Fields): string | undefined {
  const secret = fields.text('Credentials');
  // It is empty in an item that is sent back as it was read. Anywhere else, the script meant to set something.
  if (secret === '' && fields.text('ObjectId') === undefined) throw new Failure(400, 'Credentials cannot be empty');
  return secret || undefined;
}

async function ruleIn({ service }: Exchange, fields: Fields): Promise<string | undefined> {
  const id = fields.text('CredentialPolicyObjectId');
  if (id === undefined) return undefined;
  const rule = await ruleWithId(service.database, id);
  if (!rule) throw new Failure(400, 'CredentialPolicyObjectId names no rule');
  return rule.name;
}

async function changeIn(exchange: Exchange, userId: string, kind: CredentialKind): Promise<CredentialChange> {
  const sent = exchange.body('Credential');
  const shown = await itemOf(exchange, userId, kind);
  const changed = sent.changedFrom(shown);
  changed.refuse(NOT_HONOURED);
  const flag = (name: string): boolean | undefined =>
    sent.boolean(name) === shown[name] ? undefined : sent.boolean(name);
  const value = secretIn(sent);
  const mustChange = sent.boolean('CredMustChange') ?? (!exchange.caller.isAdmin || shown.CredMustChange === true);
  return {
    userId,
    kind,
    clearFailures: asksToUnlock(sent, shown),
    flags: {
      rule: await ruleIn(exchange, changed),
      must_change: flag('CredMustChange'),
      cannot_change: flag('CantChange'),
      does_not_expire: flag('DoesntExpire'),
      locked: flag('Locked'),
    },
    secret: value === undefined ? undefined : { value, mustChange },
  };
}

const resourceFor = (kind: CredentialKind): Resource => ({
  helpDeskWrites: true,
  GET: async (exchange) => exchange.item('Credential', await itemOf(exchange, (await userIn(exchange)).id, kind)),
  async PUT(exchange) {
    const { service, caller } = exchange;
    const change = await changeIn(exchange, (await userIn(exchange)).id, kind);
    const apply = caller.isAdmin ? changeAsAdministrator : changeAsHelpDesk;
    await exchange.change((transaction) => apply(transaction, service.auth, change));
    return exchange.done();
  },
});

export const CREDENTIALS: Resources = {
  '/users/:user/credential/pin': resourceFor('pin'),
  '/users/:user/credential/password': resourceFor('password'),
};
