/** No two users can have one number, even for a moment. So those who exchange numbers first take a name of their own. */
const asideName = (id: string): string => `'moving' || left(${id}::text, 8)`;

/** Takes the users' ids. */
export const STEP_ASIDE = `UPDATE vmgate.users SET extension = ${asideName('id')} WHERE id = ANY ($1)`;

/** Once they have their new numbers. Those names never had messages. */
export const FORGET_ASIDE = `DELETE FROM vmgate.retired_mailboxes WHERE extension = ${asideName('user_id')}`;
