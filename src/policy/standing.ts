import { DAY_MS, type Rule } from './rule.js';

/** The part of a credential that decides whether it is due for a change. Times are in epoch milliseconds. */
export interface CredentialAge {
  readonly rule: Rule;
  readonly mustChange: boolean;
  readonly doesNotExpire: boolean;
  readonly changedAt: number;
  /** When the user last changed it themselves. */
  readonly ownChangeAt: number | null;
}

export type Standing =
  | { readonly is: 'good' }
  | { readonly is: 'expiring'; readonly days: number }
  | { readonly is: 'expired' }
  | { readonly is: 'must_change' };

export function standingOf(credential: CredentialAge, now: number): Standing {
  const { rule } = credential;
  if (credential.mustChange) return { is: 'must_change' };
  if (credential.doesNotExpire || rule.expiresAfterMs === null) return { is: 'good' };
  const left = credential.changedAt + rule.expiresAfterMs - now;
  if (left <= 0) return { is: 'expired' };
  return left <= rule.expiryWarningMs ? { is: 'expiring', days: Math.ceil(left / DAY_MS) } : { is: 'good' };
}

/** Such a credential signs in, but only to be changed. */
export const isChangeForced = (standing: Standing): boolean =>
  standing.is === 'must_change' || standing.is === 'expired';

export function isTooSoonToChange(credential: CredentialAge, now: number): boolean {
  const { ownChangeAt, rule } = credential;
  if (ownChangeAt === null || rule.minAgeMs === 0 || isChangeForced(standingOf(credential, now))) return false;
  return now < ownChangeAt + rule.minAgeMs;
}

export interface Activity {
  readonly active: boolean;
  /** The last sign-in, else creation; or reactivation, if that is later. */
  readonly idleSince: number;
}

/** Applies the limit itself, so that a missed run of the scheduled task lets nobody in. */
export function isInactive(user: Activity, inactivityDays: number, now: number): boolean {
  return !user.active || (inactivityDays > 0 && now - user.idleSince > inactivityDays * DAY_MS);
}
