/** Tells a PIN that somebody has just typed into Asterisk's files from one that has come back with an old copy of them. */
import { fieldsOf, pinIn } from '../files/mailbox-fields.js';
import { isPlaceholder } from '../files/placeholder-pin.js';
import type { SiteMailbox } from '../files/voicemail.js';
import type { KnownUser, Users } from './users.js';

/** Whatever stands in place of a mailbox's placeholder. It may be no PIN at all. */
export interface Typed {
  readonly password: string;
  readonly file: string;
  readonly writtenAt: number;
}

/** Once `secret.conf` has a placeholder, a PIN that is typed in the mailbox's own line is meant too. */
export function typedFor(mailbox: SiteMailbox, writtenAt: (file: string) => number): Typed | null {
  const { password, written, secretFile } = mailbox;
  const typed = [password ?? written, written].find((each) => !isPlaceholder(each));
  if (typed === undefined) return null;
  const file = typed === written ? mailbox.file : secretFile;
  return { password: typed, file, writtenAt: writtenAt(file) };
}

export interface Candidate {
  readonly mailbox: SiteMailbox;
  readonly user: KnownUser | undefined;
  readonly typed: Typed | null;
}

const AT_ONCE = 8;

/**
 * A PIN is old if its file is no newer than one that has been dealt with. Failing that, vmgate must have taken it
 * before, and it must not look like a help desk's work. A help desk types one temporary PIN, or each mailbox's own
 * number, among lines that still have their placeholders. So one edit never costs a second hash.
 */
export async function findOldPins(
  all: readonly Candidate[],
  users: Pick<Users, 'wasTaken'>,
): Promise<Set<SiteMailbox>> {
  const old = new Set<SiteMailbox>();
  const withPlaceholder = new Set(all.filter(({ typed }) => !typed).map(({ mailbox }) => mailbox.file));
  const pins = all.flatMap(({ mailbox, user, typed }) => {
    if (!user || !typed) return [];
    if (user.seen && typed.writtenAt <= user.seen.typedAt) old.add(mailbox);
    const pin = pinIn(typed.password)?.digits;
    return pin && !old.has(mailbox) ? [{ mailbox, user, pin, remains: user.seen?.pinRemains ?? false }] : [];
  });
  const isCopy = (some: typeof pins): boolean =>
    some.length > 1 &&
    (new Set(some.map(({ mailbox, pin }) => (pin === mailbox.extension ? '' : pin))).size > 1 ||
      some.every(({ mailbox }) => !withPlaceholder.has(mailbox.file)));

  const queue = (isCopy(pins) ? pins : pins.filter(({ remains }) => remains)).values();
  const returned: typeof pins = [];
  const check = async (): Promise<void> => {
    for (const each of queue) if (await users.wasTaken(each.user, each.pin)) returned.push(each);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, check));
  const isOldCopy = isCopy(returned.filter(({ remains }) => !remains));
  for (const { mailbox, remains } of returned) if (remains || isOldCopy) old.add(mailbox);
  return old;
}

/** How long the user portal's settings may be taken to have stayed open. */
const PORTAL_MS = 3_600_000;

/** FreePBX's user portal saves as each field is left, and each time sends every field, with any PIN that was typed. */
export async function findRepeatedPins(
  all: readonly Candidate[],
  users: Pick<Users, 'hasPin'>,
): Promise<Set<SiteMailbox>> {
  const repeated = new Set<SiteMailbox>();
  for (const { mailbox, user, typed } of all) {
    const pin = typed && pinIn(typed.password);
    if (!pin || !user?.seen || user.isRemoved || typed.writtenAt - user.seen.typedAt > PORTAL_MS) continue;
    // Only with a new address does it matter, and so cost a hash.
    if (fieldsOf(mailbox, () => {}).email !== user.seen.email && (await users.hasPin(user, pin.digits)))
      repeated.add(mailbox);
  }
  return repeated;
}
