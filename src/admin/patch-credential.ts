import type { Origin } from '../auth/account.js';
import type { CredentialContext } from '../auth/context.js';
import { DataRefused } from '../auth/stores.js';
import type { CredentialKind } from '../policy/rule.js';
import { PostgresAccountStore } from '../postgres/account-store.js';
import type { Database, Queryable } from '../postgres/database.js';
import { allOrNothing } from './all-or-nothing.js';
import { setSecret } from './passwords.js';
import { patchRow } from './patch-row.js';
import { Refused } from './refused.js';
import { accountOf, unlockForHelpDesk } from './users.js';

export class NeedsAdministrator extends Refused {}

export interface CredentialPatch {
  readonly userId: string;
  readonly kind: CredentialKind;
  /** Lifts a lock by failures, and clears their count. */
  readonly clearFailures: boolean;
  /** Only those that are to change. */
  readonly flags: {
    readonly rule?: string;
    readonly must_change?: boolean;
    readonly cannot_change?: boolean;
    readonly does_not_expire?: boolean;
    readonly locked?: boolean;
  };
  readonly secret?: { readonly value: string; readonly mustChange: boolean };
}

/** As `vmgate._unlock`, for one credential, and leaving an administrator's lock. */
async function clearFailures(transaction: Queryable, { userId, kind }: CredentialPatch): Promise<void> {
  await transaction.query(
    `SELECT vmgate._audit(user_id, kind, 'unlocked', 'not_locked') FROM vmgate._credentials
     WHERE user_id = $1 AND kind = $2 AND (locked OR locked_until > now()) IS NOT TRUE`,
    [userId, kind],
  );
  await transaction.query(
    'UPDATE vmgate.credentials SET locked_until = NULL, lock_epoch = vmgate._next_epoch(lock_epoch) WHERE user_id = $1 AND kind = $2',
    [userId, kind],
  );
}

/** Within the transaction, so that the secret is judged by the rule and flags that came with it. */
async function storeSecret(
  auth: CredentialContext,
  joined: Database,
  origin: Origin,
  { userId, kind, secret }: CredentialPatch,
): Promise<void> {
  if (!secret) return;
  const accounts = new PostgresAccountStore(joined);
  const account = await accountOf(accounts, userId, kind);
  await setSecret({ ...auth, accounts }, origin, account, secret.value, secret.mustChange);
}

export function patchCredential(
  auth: CredentialContext,
  database: Database,
  origin: Origin,
  patch: CredentialPatch,
): Promise<void> {
  return allOrNothing(database, origin, async (joined) => {
    if (patch.clearFailures) await clearFailures(joined, patch);
    await patchRow(joined, origin, 'credentials', [patch.userId, patch.kind], patch.flags);
    await storeSecret(auth, joined, origin, patch);
  });
}

/** Within the limits of the help desk's SQL role: it lifts a lock by failures, and sets a one-time PIN. */
export async function patchCredentialForHelpDesk(
  auth: CredentialContext,
  database: Database,
  origin: Origin,
  patch: CredentialPatch,
): Promise<void> {
  const { userId, kind, flags, secret } = patch;
  if (secret && kind === 'password') throw new NeedsAdministrator('only an administrator can set a password');
  const { must_change: mustChange, ...others } = flags;
  if (Object.values({ ...others, mustChange: secret ? undefined : mustChange }).some((flag) => flag !== undefined))
    throw new NeedsAdministrator("only an administrator can change a credential's rule, flags or lock");
  const { cannotChange } = (await accountOf(auth.accounts, userId, kind)).credential;
  if (secret && !secret.mustChange && !cannotChange)
    throw new NeedsAdministrator('only an administrator can set a PIN that the user may keep');
  if (mustChange && cannotChange)
    throw new NeedsAdministrator('only an administrator can let this user change the PIN');

  await allOrNothing(database, origin, async (joined) => {
    if (patch.clearFailures)
      await unlockForHelpDesk(joined, origin, userId, [kind]).catch((error: unknown) => {
        throw error instanceof DataRefused ? new NeedsAdministrator(error.message) : error;
      });
    await storeSecret(auth, joined, origin, patch);
  });
}
