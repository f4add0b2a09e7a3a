/** What a branch can hold whose release has each number in one context, and no named mailboxes. */
import type { BranchUser } from './messages.js';

interface Sent {
  readonly user: BranchUser;
}

/** Such a branch takes these for one number: an outside one, with and without its country code. */
function spellingsOf(number: string, country: string): string[] {
  const own = number.replace('+', '');
  const national = own.startsWith(country) && own.length - country.length >= 8 && own.slice(country.length);
  const dialled = /^0?(\d{8,})$/.exec(own)?.[1];
  return [own, ...(national ? [national, `0${national}`] : []), ...(dialled ? [country + dialled] : [])];
}

/** `all` are oldest first. A number stays with the first who has it, and a mailbox's own comes before an alternate. */
export function divideUsers<User extends Sent>(
  all: readonly User[],
  country: string,
): { users: User[]; moreUsers: User[] } {
  const contexts = new Map<string, string>();
  const claim = ({ mailbox_context }: BranchUser, number: string): boolean => {
    const [spellings, context] = [spellingsOf(number, country), mailbox_context.toLowerCase()];
    const isFree = spellings.every((each) => (contexts.get(each) ?? context) === context);
    if (isFree) for (const each of spellings) contexts.set(each, context);
    return isFree;
  };
  const held = all.filter(({ user }) => /^\d{1,20}$/.test(user.extension) && claim(user, user.extension));
  const users = held.map((each) => {
    const { user } = each;
    const alternates = user.alternates.filter((number) => claim(user, number));
    return alternates.length < user.alternates.length ? { ...each, user: { ...user, alternates } } : each;
  });
  const whole = new Set(users);
  return { users, moreUsers: all.filter((each) => !whole.has(each)) };
}

/** The mailboxes, and the alternate extensions, that it goes without. */
export function leftOutOf(all: readonly Sent[], country: string): string[] {
  const { users, moreUsers } = divideUsers(all, country);
  const held = new Map(users.map(({ user }) => [user.id, user.alternates]));
  return moreUsers.flatMap(({ user: { id, extension, mailbox_context, alternates } }) => {
    const [name, kept] = [`${extension}@${mailbox_context}`, held.get(id)];
    return kept ? alternates.filter((each) => !kept.includes(each)).map((each) => `${each} of ${name}`) : name;
  });
}

export const describeLeftOut = (names: readonly string[]): string =>
  `Its release cannot hold these, so upgrade it: ${names.join(', ')}.`;
