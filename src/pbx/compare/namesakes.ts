/** Finds the people whose line has got another number or context. Placeholders are alike, so only the name can tell. */
import { keyOf } from '../../call/line.js';
import type { MailboxFields } from '../files/mailbox-fields.js';
import type { SiteMailbox } from '../files/voicemail.js';
import { hasOtherName, plainName } from './holder.js';
import type { KnownUser } from './users.js';

interface Line {
  readonly mailbox: SiteMailbox;
  /** Who has its number in vmgate. */
  readonly user: KnownUser | undefined;
  readonly fields: MailboxFields;
}

/**
 * A name that has left one line, and has come to one other, is the same person's. So it is when two swap numbers, or many
 * move up by one. `users` are those whose lines would be among `lines` if they were still there.
 */
export function findNamesakes(lines: readonly Line[], users: readonly KnownUser[]): Map<SiteMailbox, KnownUser> {
  const arrivals = lines.filter(({ user, fields }) => !user || hasOtherName(user, fields));
  if (arrivals.length === 0) return new Map();
  const namedAt = new Map(lines.map(({ mailbox, fields }) => [keyOf(mailbox), fields]));
  const displaced = users.filter((user) => {
    const fields = namedAt.get(keyOf(user));
    return !fields || hasOtherName(user, fields);
  });
  const left = byUniqueName(displaced, (user) => (user.seen ?? user).name);
  return new Map(
    [...byUniqueName(arrivals, ({ fields }) => fields.name)].flatMap(([name, line]) => {
      const user = left.get(name);
      return line && user ? [[line.mailbox, user]] : [];
    }),
  );
}

/** Null for a name that several have, and for none at all. */
function byUniqueName<T>(all: readonly T[], nameOf: (each: T) => string): Map<string, T | null> {
  const found = new Map<string, T | null>([['', null]]);
  for (const each of all) {
    const name = plainName(nameOf(each));
    found.set(name, found.has(name) ? null : each);
  }
  return found;
}
