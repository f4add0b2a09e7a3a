import { randomUUID } from 'node:crypto';
import type { CredentialKind } from '../policy/rule.js';
import type { Account, Identity, Lookup, Origin, SiteSettings } from './account.js';
import { admit } from './admit.js';
import { type AuthContext, report } from './context.js';
import { subjectOf } from './early-hash.js';
import { compare, type Guess } from './lockout/compare.js';
import { isExempt } from './lockout/exempt-sources.js';
import { type Compare, type Judgement, type LimitedSource, Regulator } from './lockout/regulator.js';
import type { Refusal, SignInOutcome } from './outcome.js';
import { challengeFor, compareCode, digestOf } from './second-factor.js';
import { type Attempt, type AuditEvent, type Proof, StoreUnavailable } from './stores.js';

export interface SignInRequest extends Guess {
  readonly identity: Identity;
  readonly kind: CredentialKind;
  /** What the secret is. By default, the PIN or password, typed. A code is only for one who has answered a challenge. */
  readonly proof?: Exclude<Proof, 'vouched'>;
  /** It is asked for again within a session, which has already passed any second factor. */
  readonly isWithinSession?: boolean;
}

const isCode = ({ proof }: SignInRequest): boolean => proof === 'code' || proof === 'recovery_code';

/** A mail client cannot be asked for a code, and opens only the user's own messages. */
const needsCode = ({ proof = 'typed', origin, isWithinSession }: SignInRequest, account: Account): boolean =>
  account.secondFactor === 'enrolled' && proof === 'typed' && origin.interface !== 'imap' && !isWithinSession;

/** The one way in, for every interface. */
export async function signIn(auth: AuthContext, request: SignInRequest): Promise<SignInOutcome> {
  const began = performance.now();
  const outcome = await decide(auth, request);
  auth.observer.signIn({ origin: request.origin, kind: request.kind }, outcome, (performance.now() - began) / 1000);
  return outcome;
}

async function decide(auth: AuthContext, request: SignInRequest): Promise<SignInOutcome> {
  const { kind, origin, proof = 'typed' } = request;
  const attemptId = randomUUID();
  let account: Account | null = null;
  const audit = (event: AuditEvent['event'], reason: string | null): void =>
    report(auth, { key: attemptId, event, reason, kind, account, origin });
  const refuse = (reason: Refusal): SignInOutcome => {
    audit('sign_in_refused', reason);
    return { is: 'refused', reason };
  };

  const unavailable = (error: unknown): SignInOutcome => {
    if (!(error instanceof StoreUnavailable)) throw error;
    auth.observer.outage(error);
    return { is: 'refused', reason: 'unavailable' };
  };

  try {
    const found = await auth.accounts.lookUp(request.identity, kind);
    account = found.account;
    const judgement = await (proof === 'token'
      ? judgeToken(auth, request, found)
      : judge(auth, attemptId, request, found));
    if (judgement.is === 'throttled') return refuse('throttled');
    if (judgement.is === 'refused') {
      audit('sign_in_refused', judgement.reason.replace(/^(directory_)?/, 'directory_'));
      return { is: 'refused', reason: judgement.reason };
    }
    if (judgement.is === 'excused') {
      audit('sign_in_refused', 'replaced_password');
      return { is: 'wrong', nowLocked: false };
    }
    if (judgement.is === 'right' && account && needsCode(request, account)) {
      if (origin.interface !== 'web') return refuse('second_factor');
      audit('code_asked_for', null);
      return { is: 'refused', reason: 'second_factor', challenge: challengeFor(auth, account) };
    }
    if (judgement.is === 'right' && account) {
      const admission = await admit(auth, { attemptId, account, origin, proof }, found.settings);
      return typeof admission === 'string' ? refuse(admission) : admission;
    }

    const lock = judgement.is === 'right' ? null : judgement.lock;
    if (judgement.is === 'interrupted') audit('sign_in_failed', 'interrupted');
    else if (judgement.is !== 'locked')
      audit('sign_in_failed', account ? (proof === 'typed' ? null : proof) : 'unknown_user');
    if (lock && judgement.is !== 'locked')
      auth.observer.log({ event: 'locked', reason: 'failures', kind, account, origin });
    // On refusals too: the node that raised the lock may have died before it could write it.
    if (account && lock && lock.until > account.credential.lockedUntil) auth.audit.recordLock(account, lock, origin);
    if (judgement.is === 'interrupted') return unavailable(judgement.error);
    return judgement.is === 'locked' ? refuse('locked') : { is: 'wrong', nowLocked: lock !== null };
  } catch (error) {
    const outcome = unavailable(error);
    audit('sign_in_refused', 'unavailable');
    return outcome;
  }
}

/** Codes have a count of their own, which no right password clears. They lock the password, under its rule. */
function judge(auth: AuthContext, id: string, request: SignInRequest, found: Lookup): Promise<Judgement> {
  const { account, rule, settings } = found;
  const userId = subjectOf(auth, request.identity, found);
  const attempt: Attempt = {
    id,
    target: `${userId}:${isCode(request) ? 'code' : request.kind}`,
    exists: account !== null,
    rule,
    recorded: { until: account?.credential.lockedUntil ?? 0, epoch: account?.credential.lockEpoch ?? 0 },
  };
  const comparing: Compare = (begin) =>
    isCode(request) ? compareCode(auth, userId, request.secret, begin) : compare(auth, request, userId, account, begin);
  return new Regulator(auth.attempts).judge(attempt, limitedSource(request.origin, settings), comparing);
}

/** A token cannot be guessed. So one that was revoked locks nobody, and guesses at the password stop no script. */
async function judgeToken(auth: AuthContext, { secret }: SignInRequest, { account }: Lookup): Promise<Judgement> {
  if (!account || !(await auth.factors.useToken(account.id, digestOf(secret)))) return { is: 'wrong', lock: null };
  const { lockedByAdministrator, lockedUntil: until, lockEpoch: epoch } = account.credential;
  return lockedByAdministrator ? { is: 'locked', lock: { until, epoch } } : { is: 'right' };
}

function limitedSource({ source }: Origin, settings: SiteSettings): LimitedSource | null {
  if (source === null || settings.sourceLimit.accounts === 0) return null;
  return isExempt(source, settings) ? null : { name: source, limit: settings.sourceLimit };
}
