import { isChangeForced, isInactive, type Standing, standingOf } from '../policy/standing.js';
import type { Account, Origin, SessionKind, Settings } from './account.js';
import { idleLimit } from './browser-session.js';
import type { AuthContext } from './context.js';
import { generationOf } from './session.js';
import type { Admission, Refusal } from './sign-in.js';
import type { Proof } from './stores.js';

export interface Applicant {
  readonly attemptId: string;
  readonly account: Account;
  readonly origin: Origin;
  readonly proof: Proof;
}

/** Starts the session of someone who has shown who they are. Its refusals are revealed to nobody else. */
export async function admit(
  auth: AuthContext,
  { attemptId, account, origin, proof }: Applicant,
  settings: Settings,
): Promise<Admission | Refusal> {
  if (isInactive(account, settings.inactivityDays, auth.now())) return 'inactive';
  const { interface: way, source } = origin;
  const standing: Standing = proof === 'vouched' ? { is: 'good' } : standingOf(account.credential, auth.now());
  // Such a credential signs in only to be changed, which not every way in can do, and a branch cannot.
  const canChange = (way === 'phone' || way === 'web') && !account.credential.managedBy;
  if (isChangeForced(standing) && !canChange) return 'must_change';
  const kind: SessionKind = account.credential.kind === 'pin' ? 'telephony' : way === 'imap' ? 'imap' : 'web';
  const generation = generationOf(account);
  const idleMs = way === 'web' || way === 'visual' ? idleLimit(settings, way) : undefined;
  const session = {
    id: attemptId,
    userId: account.id,
    kind,
    interface: way,
    source,
    since: auth.now(),
    ...(idleMs && { generation }),
  };
  const lease = await auth.sessions.acquire(session, { limit: settings.maxSessions[kind], generation, idleMs });
  if (!lease) return 'session_limit';
  try {
    await auth.accounts.recordSignIn(attemptId, account, origin, proof);
  } catch (error) {
    void lease.release();
    throw error;
  }
  return { is: 'admitted', account, standing, lease };
}
