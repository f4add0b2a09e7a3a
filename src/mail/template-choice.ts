import type { Notice } from './queue.js';

/** A notice may have waited, so what it advises follows from how things stand as it is sent. */
export function templateFor({ kind, lockedUntil, cannotChange, hasSelfService }: Notice): string {
  if (kind === 'expiring') return cannotChange ? 'expiring-cannot-change' : kind;
  if (kind !== 'locked') return kind;
  if (lockedUntil === null) return 'lock-ended';
  if (lockedUntil === 'infinity') return 'locked-permanently';
  return hasSelfService ? 'locked-self-service' : kind;
}
