/** What an entry says of its user. */
import type { Entry } from 'ldapts';
import type { Leaving } from '../auth/stores.js';

export const STANDING_ATTRIBUTES = ['userAccountControl', 'accountExpires', 'pwdAccountLockedTime', 'pwdEndTime'];

const ACCOUNT_DISABLED = 2;
/** Active Directory counts in 100 ns from 1601. */
const MS_FROM_1601_TO_1970 = 11_644_473_600_000;
/** OpenLDAP's mark of an administrator's lock. Any other time is a lockout, which anyone can cause by guessing. */
const LOCKED_FOR_GOOD = /^000001010000(00)?Z$/;

export function valuesOf(entry: Entry, attribute: string): string[] {
  const [, values = []] = Object.entries(entry).find(([name]) => name.toLowerCase() === attribute.toLowerCase()) ?? [];
  return [values].flat().map(String);
}

/** Null if the user is in good standing. */
export function whyLeft(entry: Entry, now: number): Leaving | null {
  const [control, expires, lockedAt = '', endsAt = ''] = STANDING_ATTRIBUTES.map((name) => valuesOf(entry, name)[0]);
  if (Number(control) & ACCOUNT_DISABLED) return 'disabled';
  if (Number(expires) > 0 && Number(expires) / 10_000 - MS_FROM_1601_TO_1970 <= now) return 'expired';
  if (LOCKED_FOR_GOOD.test(lockedAt)) return 'locked';
  return Date.parse(endsAt.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/, '$1-$2-$3T$4:$5:$6Z')) <= now
    ? 'expired'
    : null;
}

/** The attributes in which a filter looks for the alias, and the aliases by which it would find an entry. */
export function aliasesBy(filter: string): { attributes: string[]; of(entry: Entry): string[] } {
  const places = [...filter.matchAll(/\(([\w-]+)=([^()*{]*)\{alias\}([^()*{]*)\)/g)];
  return {
    attributes: places.map(([, attribute = '']) => attribute),
    of: (entry) =>
      places.flatMap(([, attribute = '', before = '', after = '']) =>
        valuesOf(entry, attribute)
          .map((value) => value.toLowerCase())
          .filter((value) => value.startsWith(before.toLowerCase()) && value.endsWith(after.toLowerCase()))
          .map((value) => value.slice(before.length, value.length - after.length)),
      ),
  };
}
