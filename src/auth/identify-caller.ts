import { readCallerId } from '../policy/caller-id.js';
import type { Identity, Origin } from './account.js';
import type { AuthContext } from './context.js';

export interface CallerIdentity {
  readonly origin: Origin;
  /** Whose mailbox the caller ID points to. It saves keying the ID and proves nothing. A null context is every one. */
  lookUpCaller(context: string | null): Promise<Identity | null>;
}

/** Throws `StoreUnavailable` if either store is down, so that nobody is asked for a PIN that cannot be checked. */
export async function identifyCaller(auth: AuthContext, callerId: string): Promise<CallerIdentity> {
  const [settings] = await Promise.all([auth.accounts.settings(), auth.attempts.ping()]);
  const number = readCallerId(callerId, settings.countryCode);
  return {
    origin: { interface: 'phone', source: number?.canonical ?? null },
    async lookUpCaller(context) {
      const owner = number && (await auth.accounts.ownerOfNumber(number.spellings, context));
      return owner ? { by: 'id', value: owner } : null;
    },
  };
}
