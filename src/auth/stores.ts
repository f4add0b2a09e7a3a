import type { CredentialKind, Rule } from '../policy/rule.js';
import type { Account, EnrollmentStep, Identity, Lookup, Origin, SiteSettings, SourceLimit } from './account.js';

/** Thrown by any store method that got no answer. It is never to be taken for a wrong credential. */
export class StoreUnavailable extends Error {
  constructor(
    readonly store: 'postgres' | 'redis' | 'pepper' | 'hashing' | 'directory' | 'mail',
    cause: string,
  ) {
    super(`${store} is unavailable: ${cause}`);
  }
}

/** Another transaction holds a row that this one needs. The database itself is well. */
export class RowHeld extends StoreUnavailable {
  constructor() {
    super('postgres', 'an open transaction holds a row that is needed');
  }
}

/** The database understood the statement and refused its data. The message says why, in an administrator's terms. */
export class DataRefused extends Error {
  constructor(
    message: string,
    readonly code: string,
  ) {
    super(message);
  }
}

export interface SecretChange {
  readonly account: Account;
  readonly hash: string;
  readonly mustChange: boolean;
  /** The user's own change replaces only the secret they signed in with. It lifts a timed lock; an administrator's, any lock by failures. */
  readonly byOwner: boolean;
  /** A lock that the database may not have yet. It is written first, so that the change treats it as any other. */
  readonly lock: Lock | null;
  readonly origin: Origin;
}

/** `vouched`: the dialplan has vouched for the caller, and no credential was checked. */
export type Proof = 'typed' | 'spoken' | 'vouched' | 'code' | 'recovery_code' | 'token';

export interface AccountStore {
  settings(): Promise<SiteSettings>;
  lookUp(identity: Identity, kind: CredentialKind): Promise<Lookup>;
  /** The only user who has the first spelling or, if none has, any of the others. A null context is every one. */
  ownerOfNumber(spellings: readonly string[], context: string | null): Promise<string | null>;
  /** Newest first: the current hash, and up to `earlier` before it. */
  recentHashes(account: Account, earlier: number): Promise<string[]>;
  /** The generation of each of these users who still exists. */
  generations(userIds: readonly string[], kind: CredentialKind): Promise<Map<string, string>>;
  /** Commits the change with its audit event. Resolves to the new secret's id, or null if another change came first. */
  replaceSecret(change: SecretChange): Promise<number | null>;
  /** Commits the time of the sign-in with its audit event. */
  recordSignIn(attemptId: string, account: Account, origin: Origin, proof: Proof): Promise<void>;
  advanceEnrollment(account: Account, next: EnrollmentStep | null, origin: Origin): Promise<void>;
}

export interface SealedSecret {
  readonly pepperId: string;
  readonly box: string;
}

/** Each `use` is true if the user has that code or token. A code is then used up, on every node. */
export interface FactorStore {
  appSecret(userId: string): Promise<SealedSecret | null>;
  useStep(userId: string, step: number): Promise<boolean>;
  useRecoveryCode(userId: string, hash: string): Promise<boolean>;
  useToken(userId: string, hash: string): Promise<boolean>;
}

export interface Lock {
  readonly until: number;
  readonly epoch: number;
}

export interface AuditEvent {
  /** A later event with the same key replaces an earlier one, so that an attempt has one row. */
  readonly key: string;
  readonly event:
    | 'sign_in_failed'
    | 'sign_in_refused'
    | 'code_asked_for'
    | 'call_placed'
    | 'calls_turned_away'
    | 'session_ended'
    | 'source_unblocked'
    | `${CredentialKind}_rejected`;
  readonly reason: string | null;
  readonly kind: CredentialKind | null;
  readonly account: Account | null;
  readonly origin: Origin;
  readonly detail?: object;
}

/** Writes in the background, and keeps trying until the database has the record. */
export interface AuditTrail {
  record(event: AuditEvent): void;
  recordLock(account: Account, lock: Lock, origin: Origin): void;
}

export interface Attempt {
  readonly id: string;
  /** Names the credential being guessed at. Never what the caller typed. */
  readonly target: string;
  /** The count of a mailbox that does not exist is dropped after a while. */
  readonly exists: boolean;
  readonly rule: Rule;
  /** What the database knows of locks and unlocks. */
  readonly recorded: Lock;
}

export type SourceAttempt = Pick<Attempt, 'id' | 'target'>;

export interface BlockedSource {
  readonly source: string;
  /** Epoch milliseconds. */
  readonly until: number;
}

export type Verdict = 'right' | 'wrong' | 'uncounted';

/** `wait`: the attempts now being compared could use up all that are left, so their verdicts decide. */
export type Reservation =
  { readonly is: 'reserved' } | { readonly is: 'wait' } | { readonly is: 'locked'; readonly lock: Lock };

export interface Failures {
  /** Those that count towards a lock now. */
  readonly count: number;
  /** Epoch milliseconds. Null if there has been none since the last success or unlock. */
  readonly lastAt: number | null;
}

/**
 * An attempt is reserved before it is compared and settled afterwards; one never settled becomes a failure.
 * A store keeps trying to deliver a verdict after it has thrown, so that an outage charges nobody.
 */
export interface AttemptStore {
  ping(): Promise<void>;
  reserve(attempt: Attempt): Promise<Reservation>;
  /** Resolves to the lock, if the credential is now locked. */
  settle(attempt: Attempt, verdict: Verdict): Promise<Lock | null>;
  reserveSource(attempt: SourceAttempt, source: string, limit: SourceLimit): Promise<'reserved' | 'wait' | 'blocked'>;
  settleSource(attempt: SourceAttempt, source: string, limit: SourceLimit, verdict: Verdict): Promise<void>;
  blockedSources(most: number): Promise<BlockedSource[]>;
  /** Also forgets its failures. False if it had none. */
  unblockSource(source: string): Promise<boolean>;
  failures(account: Account, now: number): Promise<Failures>;
  /** The lock that only an administrator may lift, if failures have raised one. It is here before the database has it. */
  permanentLock(account: Account): Promise<Lock | null>;
}

/** Why a directory bars an account. It says so either of the right password or of any, so none counts as a failure. */
export type DirectoryRefusal = 'locked' | 'inactive' | 'directory_password_expired';

export type Comparison =
  | { readonly is: 'right' | 'wrong' }
  /** Wrong, but not held against anyone. */
  | { readonly is: 'excused' }
  | { readonly is: 'refused'; readonly reason: DirectoryRefusal };

export type Leaving = 'disabled' | 'expired' | 'locked' | 'gone';

export interface Directory {
  /** In lower case. A server's limits may cut the list short. */
  aliasesInGoodStanding(): Promise<Set<string>>;
  /** For each alias in turn. Null if its user has not left, or it matches several entries. */
  whyLeft(aliases: readonly string[]): Promise<(Leaving | null)[]>;
  /** Checks the password of the user with this alias. It calls `begin` just before the password is sent. */
  verify(alias: string, password: string, begin: () => void): Promise<Comparison>;
}
