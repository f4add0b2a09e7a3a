import type { KnownUser, MailboxChange } from '../../pbx/compare/users.js';

/** The changes of those who take over each other's numbers, which stand or fall together, and the users who must step aside. */
export function findLinked(changes: readonly MailboxChange[]): { linked: Set<MailboxChange>; aside: KnownUser[] } {
  const aside = new Set(changes.flatMap(({ departed }) => departed ?? []));
  const linked = changes.filter(({ departed, user }) => departed !== null || (user !== null && aside.has(user)));
  return { linked: new Set(linked), aside: [...aside] };
}

/** No two users can have one number, even for a moment. So those who exchange numbers first take a name of their own. */
const asideName = (id: string): string => `'moving' || left(${id}::text, 8)`;

/** Takes the users' ids. */
export const STEP_ASIDE = `UPDATE vmgate.users SET extension = ${asideName('id')} WHERE id = ANY ($1)`;

/** Once they have their new numbers. Those names never had messages. */
export const FORGET_ASIDE = `DELETE FROM vmgate.retired_mailboxes WHERE extension = ${asideName('user_id')}`;
