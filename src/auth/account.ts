import type { CredentialKind, Owner, Rule } from '../policy/rule.js';
import type { Activity, CredentialAge } from '../policy/standing.js';

export interface Credential extends CredentialAge {
  readonly kind: CredentialKind;
  /** The id changes whenever the secret does. Null when none has been set. */
  readonly secret: { readonly id: number; readonly hash: string } | null;
  readonly cannotChange: boolean;
  /** Epoch milliseconds; 0 when there is no lock on record. */
  readonly lockedUntil: number;
  /** Rises with each unlock, which tells Redis to forget the failures counted before it. */
  readonly lockEpoch: number;
}

export type EnrollmentStep = 'name' | 'greeting';

/** A user, with the one credential that is being checked or changed. */
export interface Account extends Owner, Activity {
  readonly id: string;
  readonly extension: string | null;
  readonly mailboxContext: string;
  /** The next recording that enrollment asks for; null once enrolled. */
  readonly enrollment: EnrollmentStep | null;
  readonly credential: Credential;
}

export type Identity = { readonly by: 'id' | 'number'; readonly value: string };

export interface SourceLimit {
  /** Different accounts that one source may fail on; 0 is no limit. */
  readonly accounts: number;
  readonly windowMs: number;
  readonly blockMs: number;
}

export type SessionKind = 'telephony' | 'imap';

export interface Settings {
  readonly maxSessions: Readonly<Record<SessionKind, number>>;
  readonly inactivityDays: number;
  readonly countryCode: string;
  readonly sourceLimit: SourceLimit;
  readonly exemptSources: readonly string[];
}

/** Where a request came from, for the audit trail and the per-source limit. */
export interface Origin {
  readonly interface: 'phone' | 'cli' | 'task';
  /** A calling number; null when withheld. */
  readonly source: string | null;
}

/** All that a sign-in needs from the database, read at one instant. */
export interface Lookup {
  readonly account: Account | null;
  /** The account's rule, or the one a new user would get: an unknown mailbox locks like a real one. */
  readonly rule: Rule;
  readonly settings: Settings;
}
