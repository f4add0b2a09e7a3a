import type { CredentialKind } from '../policy/rule.js';
import type { Origin } from './account.js';
import type { SignInOutcome } from './outcome.js';
import type { Hasher } from './secrets/hasher.js';
import type { Keyring } from './secrets/keyring.js';
import type { Revocations } from './sessions/revocations.js';
import type { SessionStore } from './sessions/session.js';
import type {
  AccountStore,
  AttemptStore,
  AuditEvent,
  AuditTrail,
  Directory,
  FactorStore,
  StoreUnavailable,
} from './stores.js';

/** What changing a credential needs. Commands work with this much, and so without Redis. */
export interface CredentialContext {
  readonly accounts: AccountStore;
  /** Needed for a user's own change, which must not lift a lock that only Redis has so far. */
  readonly attempts?: AttemptStore;
  readonly factors: FactorStore;
  readonly audit: AuditTrail;
  readonly keyring: Keyring;
  readonly hasher: Hasher;
  /** Epoch milliseconds. */
  now(): number;
}

export interface LogEntry extends Omit<AuditEvent, 'key' | 'event'> {
  readonly event: AuditEvent['event'] | 'sign_in_ok' | 'locked';
}

/** For logs and metrics. */
export interface Observer {
  log(entry: LogEntry): void;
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

/** Puts an event in both the audit trail and the log. */
export function report({ audit, observer }: AuthContext, event: AuditEvent): void {
  audit.record(event);
  observer.log(event);
}
