import type { PbxMailbox } from '../admin/reports/pbx-mailbox.js';
import type { UserDetail } from '../admin/reports/users.js';
import { fullName } from '../auth/account.js';
import type { CredentialKind } from '../policy/rule.js';
import { table } from './output.js';

type Line = [label: string, value: string | boolean | null | readonly string[]];

function credential(user: UserDetail, kind: CredentialKind, name: string): Line[] {
  const [until, expires] = [user[`${kind}_locked_until`], user[`${kind}_expires_at`]];
  const lines: Line[] = [[name, user[`${kind}_status`].replaceAll('_', ' ')]];
  if (user[`${kind}_locked`])
    lines.push(['  Locked until', until && until !== 'infinity' ? until : 'someone unlocks it']);
  if (expires) lines.push(['  Expires', expires]);
  return lines;
}

const LOSSES = { deleted: '  Deleted in the PBX', reassigned: '  Given to someone else' } as const;

export const userInWords = (user: UserDetail, inPbx: PbxMailbox | null): string =>
  table([
    ['Name', fullName(user.first_name, user.last_name)],
    ['Alias', user.alias],
    ['Mailbox', user.extension ? `${user.extension}@${user.mailbox_context}` : 'none'],
    ...(inPbx && inPbx.is !== 'defined' ? [[LOSSES[inPbx.is], inPbx.deletedAt] satisfies Line] : []),
    ['Other numbers', user.alternate_extensions],
    ['E-mail', user.email],
    ['Template', user.template],
    ['Active', user.active],
    ...(user.left_directory ? [['  Left the directory', user.left_directory] satisfies Line] : []),
    ['Mailbox to set up', user.needs_enrollment],
    ['Last sign-in', user.last_sign_in_at ?? 'never'],
    ...(user.extension ? credential(user, 'pin', 'PIN') : []),
    ...credential(user, 'password', 'Password'),
    ['Second factor', user.has_second_factor],
    ['Tokens', user.tokens],
  ]);
