/** Several changes to one credential at once, as a script or the options form asks for them. */
import type { CredentialContext } from '../../auth/context.js';
import { DataRefused } from '../../auth/stores.js';
import type { CredentialKind } from '../../policy/rule.js';
import type { Transaction } from '../../postgres/database.js';
import { NeedsAdministrator } from '../refused.js';
import { updateRow } from '../rows.js';
import { accountOf } from '../users/find.js';
import { clearFailures, unlockForHelpDesk } from './locks.js';
import { type NewSecret, setSecret } from './secrets.js';

export type CredentialFlags = {
  readonly rule?: string;
  readonly must_change?: boolean;
  readonly cannot_change?: boolean;
  readonly does_not_expire?: boolean;
  readonly locked?: boolean;
};

export interface CredentialChange {
  readonly userId: string;
  readonly kind: CredentialKind;
  /** Lifts a lock by failures, and clears their count. */
  readonly clearFailures?: boolean;
  /** Only those that are to change. */
  readonly flags: CredentialFlags;
  /** It is judged by the rule and flags that come with it. */
  readonly secret?: NewSecret;
}

export async function changeAsAdministrator(
  transaction: Transaction,
  auth: CredentialContext,
  change: CredentialChange,
): Promise<void> {
  const { userId, kind, flags, secret } = change;
  if (change.clearFailures) await clearFailures(transaction, userId, kind);
  await updateRow(transaction, 'credentials', { user_id: userId, kind }, flags);
  if (secret) await setSecret(transaction, auth, userId, kind, secret);
}

/** Within the limits of the help desk's SQL role: it lifts a lock by failures, and sets a one-time PIN. */
export async function changeAsHelpDesk(
  transaction: Transaction,
  auth: CredentialContext,
  change: CredentialChange,
): Promise<void> {
  const { userId, kind, flags, secret } = change;
  if (secret && kind === 'password') throw new NeedsAdministrator('only an administrator can set a password');
  const { must_change: mustChange, ...others } = flags;
  if (Object.values({ ...others, mustChange: secret ? undefined : mustChange }).some((flag) => flag !== undefined))
    throw new NeedsAdministrator("only an administrator can change a credential's rule, flags or lock");
  const { cannotChange } = (await accountOf(transaction, userId, kind)).credential;
  if (secret && !secret.mustChange && !cannotChange)
    throw new NeedsAdministrator('only an administrator can set a PIN that the user may keep');
  if (mustChange && cannotChange)
    throw new NeedsAdministrator('only an administrator can let this user change the PIN');

  if (change.clearFailures)
    await unlockForHelpDesk(transaction, userId, [kind]).catch((error: unknown) => {
      throw error instanceof DataRefused ? new NeedsAdministrator(error.message) : error;
    });
  if (secret) await setSecret(transaction, auth, userId, kind, secret);
}
