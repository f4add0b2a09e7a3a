import { readCallerId } from '../policy/caller-id.js';
import type { Identity, Origin, SiteSettings } from './account.js';
import type { AuthContext } from './context.js';
import type { AccountStore } from './stores.js';

export interface CallerIdentity {
  readonly origin: Origin;
  /** Whose mailbox the caller ID points to. It saves keying the ID and proves nothing. A null context is every one. */
  lookUpCaller(context: string | null): Promise<Identity | null>;
}

/** Callers who arrive together share one look at the stores. */
const SHARED_MS = 200;
const looks = new WeakMap<AccountStore, { readonly at: number; readonly settings: Promise<SiteSettings> }>();

function lookAtStores({ accounts, attempts }: AuthContext): Promise<SiteSettings> {
  const last = looks.get(accounts);
  if (last && performance.now() - last.at < SHARED_MS) return last.settings;
  const settings = Promise.all([accounts.settings(), attempts.ping()]).then(([found]) => found);
  looks.set(accounts, { at: performance.now(), settings });
  return settings;
}

/** Throws `StoreUnavailable` if either store is down, so that nobody is asked for a PIN that cannot be checked. */
export async function identifyCaller(auth: AuthContext, callerId: string): Promise<CallerIdentity> {
  const settings = await lookAtStores(auth);
  const number = readCallerId(callerId, settings.countryCode);
  return {
    origin: { interface: 'phone', source: number?.canonical ?? null },
    async lookUpCaller(context) {
      const owner = number && (await auth.accounts.ownerOfNumber(number.spellings, context));
      return owner ? { by: 'id', value: owner } : null;
    },
  };
}
