import type { CredentialKind } from '../policy/rule.js';
import type { Origin } from './account.js';
import type { SignInOutcome } from './outcome.js';
import type { Hasher } from './secrets/hasher.js';
import type { Keyring } from './secrets/keyring.js';
import type { Revocations } from './sessions/revocations.js';
import type { SessionStore } from './sessions/session.js';
import type { AccountStore, AttemptStore, AuditTrail, Directory, StoreUnavailable } from './stores.js';

/** What changing a credential needs. Commands work with this much, and so without Redis. */
export interface CredentialContext {
  readonly accounts: AccountStore;
  /** Needed for a user's own change, which must not lift a lock that only Redis has so far. */
  readonly attempts?: AttemptStore;
  readonly audit: AuditTrail;
  readonly keyring: Keyring;
  readonly hasher: Hasher;
  /** Epoch milliseconds. */
  now(): number;
}

/** For logs and metrics. */
export interface Observer {
  /** The true cause of a refusal as unavailable. */
  outage(error: StoreUnavailable): void;
  signIn(request: { origin: Origin; kind: CredentialKind }, outcome: SignInOutcome, seconds: number): void;
}

export interface AuthContext extends CredentialContext {
  readonly attempts: AttemptStore;
  readonly sessions: SessionStore;
  readonly revocations: Revocations;
  /** Null when LDAP is off. */
  readonly directory: Directory | null;
  readonly observer: Observer;
}
