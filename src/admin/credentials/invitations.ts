/** Inviting users to choose a PIN by a link. `mail` makes the link and sends it. */
import { only, type Queryable, type Transaction } from '../../postgres/database.js';
import { Refused } from '../refused.js';

export async function requireMail(database: Queryable): Promise<void> {
  const { ready } = only(await database.query<{ ready: boolean }>('SELECT vmgate._mail_is_on(true) AS ready'));
  if (!ready) throw new Refused('invitations need a running server that was started with SMTP_URL and WEB_URL');
}

/** Resolves to the ids of those who could be invited. */
export async function inviteUsers(transaction: Transaction, ids: readonly string[]): Promise<Set<string>> {
  const invite = 'SELECT id FROM unnest($1::uuid[]) AS id WHERE vmgate._invite(id) IS NULL';
  return new Set((await transaction.query<{ id: string }>(invite, [ids])).map(({ id }) => id));
}

/** Is refused, with the reason, if the user cannot be invited. */
export async function inviteUser(transaction: Transaction, id: string): Promise<void> {
  await requireMail(transaction);
  const { why } = only(await transaction.query<{ why: string | null }>('SELECT vmgate._invite($1) AS why', [id]));
  if (why) throw new Refused(`no invitation can be sent, because ${why}`);
}
