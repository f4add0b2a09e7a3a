import { isChangeForced, isInactive, type Standing, standingOf } from '../policy/standing.js';
import type { Account, Origin, SessionKind, SiteSettings } from './account.js';
import type { AuthContext } from './context.js';
import type { Admission, Refusal } from './outcome.js';
import { idleLimit } from './sessions/browser-session.js';
import { generationOf } from './sessions/session.js';
import type { Proof } from './stores.js';

export interface Applicant {
  readonly attemptId: string;
  readonly account: Account;
  readonly origin: Origin;
  readonly proof: Proof;
}

const SCRIPT_AUDIT_PERIOD_MS = 15 * 60_000;

/** A script signs in with every request. Its sign-ins from one address in one period share a key, and so one event. */
function auditKey(auth: AuthContext, { attemptId, account, origin, proof }: Applicant): string {
  if (origin.interface !== 'vmrest') return attemptId;
  const period = Math.floor(auth.now() / SCRIPT_AUDIT_PERIOD_MS);
  return auth.keyring.sign(
    'script sign-in',
    [account.id, generationOf(account), origin.source, proof, period].join(' '),
  );
}

/** Starts the session of someone who has shown who they are. Its refusals are revealed to nobody else. */
export async function admit(
  auth: AuthContext,
  applicant: Applicant,
  settings: SiteSettings,
): Promise<Admission | Refusal> {
  const { attemptId, account, origin, proof } = applicant;
  if (isInactive(account, settings.inactivityDays, auth.now())) return 'inactive';
  const { interface: interfaceName, source } = origin;
  const standing: Standing =
    proof === 'vouched' || proof === 'token' ? { is: 'good' } : standingOf(account.credential, auth.now());
  // Such a credential signs in only to be changed, which not every way in can do, and a branch cannot.
  const canChange = (interfaceName === 'phone' || interfaceName === 'web') && !account.credential.managedBy;
  if (isChangeForced(standing) && !canChange) return 'must_change';
  const kind: SessionKind = account.credential.kind === 'pin' ? 'telephony' : interfaceName === 'imap' ? 'imap' : 'web';
  const generation = generationOf(account);
  const idleMs = interfaceName === 'web' || interfaceName === 'visual' ? idleLimit(settings, interfaceName) : undefined;
  const session = {
    id: attemptId,
    userId: account.id,
    kind,
    interface: interfaceName,
    source,
    since: auth.now(),
    ...(idleMs && { generation }),
  };
  const lease = await auth.sessions.acquire(session, { limit: settings.maxSessions[kind], generation, idleMs });
  if (!lease) return 'session_limit';
  try {
    await auth.accounts.recordSignIn(auditKey(auth, applicant), account, origin, proof);
  } catch (error) {
    void lease.release();
    throw error;
  }
  const reason = proof === 'typed' ? null : proof;
  auth.observer.log({ event: 'sign_in_ok', reason, kind: account.credential.kind, account, origin });
  return { is: 'admitted', account, standing, lease };
}
