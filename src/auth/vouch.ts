import { randomUUID } from 'node:crypto';
import type { Identity, Origin } from './account.js';
import { admit } from './admit.js';
import { type AuthContext, report } from './context.js';
import type { Admission, Refusal } from './outcome.js';

/**
 * Admits a caller whom the dialplan vouches for. No PIN is checked, so failures neither stop them nor are cleared.
 * Null if there is no such user.
 */
export async function admitVouched(
  auth: AuthContext,
  identity: Identity,
  origin: Origin,
): Promise<Admission | Refusal | null> {
  const { account, settings } = await auth.accounts.lookUp(identity, 'pin');
  if (!account) return null;
  const attemptId = randomUUID();
  const outcome = account.credential.lockedByAdministrator
    ? 'locked'
    : await admit(auth, { attemptId, account, origin, proof: 'vouched' }, settings);
  if (typeof outcome === 'string')
    report(auth, { key: attemptId, event: 'sign_in_refused', reason: outcome, kind: null, account, origin });
  return outcome;
}
