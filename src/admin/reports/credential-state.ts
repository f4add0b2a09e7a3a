import type { CredentialKind } from '../../policy/rule.js';
import type { Queryable } from '../../postgres/database.js';
import { NoSuchUser } from '../users/find.js';

/** A credential's flags as they are stored. An `Account` has them as they apply, which for a directory user differs. */
export interface CredentialState {
  readonly rule: string;
  readonly mustChange: boolean;
  readonly cannotChange: boolean;
  readonly doesNotExpire: boolean;
  readonly lockedByAdministrator: boolean;
  readonly lockedByFailures: boolean;
  /** When failures raised the present lock, if the audit trail still says. */
  readonly lockedAt: Date | null;
}

export async function credentialState(
  database: Queryable,
  userId: string,
  kind: CredentialKind,
): Promise<CredentialState> {
  const [state] = await database.query<CredentialState>(
    `SELECT rule, must_change AS "mustChange", cannot_change AS "cannotChange", does_not_expire AS "doesNotExpire",
       locked AS "lockedByAdministrator", (locked_until > now()) IS TRUE AS "lockedByFailures",
       CASE WHEN locked_until > now() THEN (
         SELECT max(at) FROM vmgate.audit_events e
         WHERE (e.user_id, e.credential, e.event, e.reason) = (c.user_id, c.kind, 'locked', 'failures')) END AS "lockedAt"
     FROM vmgate._credentials c WHERE user_id = $1 AND kind = $2`,
    [userId, kind],
  );
  if (!state) throw new NoSuchUser();
  return state;
}
