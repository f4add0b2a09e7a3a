import { randomUUID } from 'node:crypto';
import { isTooSoonToChange } from '../policy/standing.js';
import { type StrengthFault, strengthFaults } from '../policy/strength.js';
import type { Account, Manager, Origin } from './account.js';
import type { CredentialContext } from './context.js';
import { stillSignedIn } from './sessions/still-signed-in.js';

export type Fault = StrengthFault | 'reused' | 'too_soon';

export interface ChangeRequest {
  /** For the owner's change: the account as it was when they proved the credential. */
  readonly account: Account;
  readonly by: 'owner' | { readonly administrator: { readonly mustChange: boolean } };
  /** The secret being replaced, where the owner has just typed it. */
  readonly previous?: string;
  readonly origin: Origin;
}

export type Objection =
  | { readonly is: 'rejected'; readonly faults: readonly [Fault, ...Fault[]]; readonly minLength: number }
  | { readonly is: 'not_allowed' }
  | { readonly is: 'managed'; readonly by: Manager }
  /** Since the sign-in, someone else changed the credential, or removed or deactivated the user. */
  | { readonly is: 'superseded' };

export type ChangeOutcome = { readonly is: 'changed'; readonly account: Account } | Objection;

/**
 * Says what stands in the way of a change without making it, so that a caller hears it before keying the PIN again.
 * With no secret, it says what would stand in the way of any.
 */
export async function vetChange(
  auth: CredentialContext,
  request: ChangeRequest,
  secret?: string,
): Promise<Objection | null> {
  const account = await reload(auth, request);
  return account ? objectionTo(auth, { ...request, account }, secret) : { is: 'superseded' };
}

/** The one way to change a credential. `changed` means that the change is committed. */
export async function changeCredential(
  auth: CredentialContext,
  request: ChangeRequest,
  secret: string,
): Promise<ChangeOutcome> {
  const { by, origin } = request;
  const account = await reload(auth, request);
  if (!account) return { is: 'superseded' };
  const objection = await objectionTo(auth, { ...request, account }, secret);
  if (objection) return objection;

  const hash = await auth.hasher.hash(account.id, account.credential.kind, secret);
  const mustChange = by !== 'owner' && by.administrator.mustChange && !account.credential.cannotChange;
  const byOwner = by === 'owner';
  const lock = (byOwner && (await auth.attempts?.permanentLock(account))) || null;
  const id = await auth.accounts.replaceSecret({ account, hash, mustChange, byOwner, lock, origin });
  if (id === null) return { is: 'superseded' };
  const credential = { ...account.credential, secret: { id, hash }, mustChange, changedAt: auth.now() };
  return { is: 'changed', account: { ...account, credential } };
}

/** Rules and flags apply as they stand now, not as they stood at sign-in. */
async function reload(auth: CredentialContext, { account, by }: ChangeRequest): Promise<Account | null> {
  if (by === 'owner') return stillSignedIn(auth, account);
  return (await auth.accounts.lookUp({ by: 'id', value: account.id }, account.credential.kind)).account;
}

async function objectionTo(
  auth: CredentialContext,
  request: ChangeRequest,
  secret?: string,
): Promise<Objection | null> {
  const { account, by, origin } = request;
  const { kind, rule, cannotChange, managedBy } = account.credential;
  if (managedBy) return { is: 'managed', by: managedBy };
  if (by === 'owner' && cannotChange) return { is: 'not_allowed' };

  const [first, ...others] = await faultsOf(auth, request, secret);
  if (!first) return null;
  auth.audit.record({ key: randomUUID(), event: `${kind}_rejected`, reason: first, kind, account, origin });
  return { is: 'rejected', faults: [first, ...others], minLength: rule.minLength };
}

async function faultsOf(
  auth: CredentialContext,
  { account, by, previous }: ChangeRequest,
  secret?: string,
): Promise<Fault[]> {
  if (by === 'owner' && isTooSoonToChange(account.credential, auth.now())) return ['too_soon'];
  if (secret === undefined) return [];
  const faults = strengthFaults(account.credential.kind, secret, account, account.credential.rule, previous);
  if (faults.length > 0) return faults;
  // One at a time: a long history must not take the hashing threads from callers who are signing in.
  for (const hash of await auth.accounts.recentHashes(account, account.credential.rule.history)) {
    if (await auth.hasher.recognises(account.id, hash, secret)) return ['reused'];
  }
  return [];
}
