import type { Hasher } from './hasher.js';
import type { Keyring } from './keyring.js';
import type { AccountStore, AttemptStore, AuditTrail, SessionStore, StoreUnavailable } from './stores.js';

/** What changing a credential needs. Commands work with this much, and so without Redis. */
export interface CredentialContext {
  readonly accounts: AccountStore;
  readonly audit: AuditTrail;
  readonly keyring: Keyring;
  readonly hasher: Hasher;
  /** Epoch milliseconds. */
  now(): number;
}

export interface AuthContext extends CredentialContext {
  readonly attempts: AttemptStore;
  readonly sessions: SessionStore;
  /** Is told the true cause when a sign-in is refused as unavailable. */
  onOutage(error: StoreUnavailable): void;
}
