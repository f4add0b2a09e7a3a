import { formatTime } from '../admin/time.js';
import type { Account } from '../auth/account.js';
import { SECRET_NAMES } from '../auth/fault-text.js';
import { isTooSoonToChange } from '../policy/standing.js';
import type { Visit } from './visit.js';

const MINUTE_MS = 60_000;

/** Says from when the user may change their PIN or password again. Null if the rule's `min_age` allows it now. */
export async function whenChangeIsAllowed({ site: { auth } }: Visit, { credential }: Account): Promise<string | null> {
  if (!isTooSoonToChange(credential, auth.now())) return null;
  // Seconds are not shown, and the time must not be an early one.
  const from = Math.ceil(((credential.ownChangeAt ?? 0) + credential.rule.minAgeMs) / MINUTE_MS) * MINUTE_MS;
  const time = formatTime(new Date(from), (await auth.accounts.settings()).timeZone);
  return `Your ${SECRET_NAMES[credential.kind]} was changed too recently. You can change it again from ${time}.`;
}
