/** Users' mailboxes, and whether a PBX defines them or once did. */
import type { Queryable } from '../../postgres/database.js';

export type PbxMailbox =
  /** `owned` are the user's columns that are to be changed in the PBX. It is empty until the PBX has been compared. */
  | { readonly is: 'defined'; readonly owned: readonly string[] }
  | { readonly is: 'deleted' | 'reassigned'; readonly mailbox: string; readonly deletedAt: string };

/** A field that the PBX leaves empty is vmgate's own. */
const SELECT = `
  SELECT CASE WHEN m.removed_at IS NULL THEN 'defined' WHEN u.mailbox_in_pbx THEN 'deleted' ELSE 'reassigned' END AS is,
    m.mailbox, to_json(m.removed_at) AS "deletedAt",
    ARRAY(SELECT name FROM (VALUES ('extension', 'file'), ('first_name', 'name'), ('last_name', 'name'), ('email', 'email'))
      AS columns (name, field) WHERE m.seen ->> field <> '') AS owned
  FROM vmgate.users u LEFT JOIN vmgate._pbx_mailboxes m ON m.user_id = u.id
  WHERE u.id = $1 AND (u.mailbox_in_pbx OR u.extension IS NULL AND m.removed_at IS NOT NULL)`;

export async function pbxMailboxOf(database: Queryable, id: string): Promise<PbxMailbox | null> {
  return (await database.query<PbxMailbox>(SELECT, [id]))[0] ?? null;
}

export const ownedByPbx = (mailbox: PbxMailbox | null): readonly string[] =>
  mailbox?.is === 'defined' ? mailbox.owned : [];

/** Of the user `u`. One whose mailbox the PBX has deleted keeps its number until somebody else is given it. */
export const HAS_MAILBOX = `u.extension IS NOT NULL
  AND NOT EXISTS (SELECT FROM vmgate._pbx_mailboxes m WHERE m.user_id = u.id AND m.removed_at IS NOT NULL AND u.mailbox_in_pbx)`;

export interface UserMailbox {
  readonly extension: string;
  readonly context: string;
  /** Asterisk defines it in its own files. */
  readonly inPbx: boolean;
  readonly options: string;
}

export function allMailboxes(database: Queryable): Promise<UserMailbox[]> {
  return database.query<UserMailbox>(
    `SELECT extension, mailbox_context AS context, mailbox_in_pbx AS "inPbx", mailbox_options AS options
     FROM vmgate.users u WHERE ${HAS_MAILBOX} ORDER BY extension`,
  );
}
