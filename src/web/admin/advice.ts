/** What the console tells the help desk about each state of a PIN or password. */
import type { Credential } from '../../auth/account.js';
import { SECRET_NAMES } from '../../auth/fault-text.js';

function whenNotSet({ kind, managedBy }: Credential): string {
  if (kind === 'password')
    return 'The user has no password. They need one only for the account page, the console or a mail program, and only an administrator can set it.';
  return managedBy === 'centre'
    ? 'The user has no PIN yet. It must be set at the centre, as this is a branch.'
    : 'The user has no PIN yet. Reset it to give them a one-time PIN.';
}

function whenChangeIsDue({ kind, managedBy, cannotChange }: Credential): string {
  if (cannotChange) {
    const remedy = kind === 'pin' ? 'It must be reset' : 'An administrator must reset it';
    return `The user may not change this ${SECRET_NAMES[kind]}, so they cannot sign in with it. ${remedy}${managedBy ? ' at the centre' : ''}.`;
  }
  if (managedBy === 'centre') return 'The user cannot sign in at this branch until the PIN is changed at the centre.';
  return kind === 'pin'
    ? 'The user must choose a new PIN at their next call. Until then they cannot open their messages in a browser.'
    : 'The user must choose a new password on the account page. Until then mail programs (IMAP) and scripts cannot sign in with it.';
}

/** `status` is as in `vmgate.account_status`. Null if there is nothing to add to it. */
export function adviceOn(status: string, credential: Credential): string | null {
  const where = credential.managedBy === 'centre' ? ', at the centre' : '';
  switch (status) {
    case 'inactive':
      return 'The user cannot sign in until an administrator sets them active.';
    case 'not_set':
      return whenNotSet(credential);
    case 'locked_by_administrator':
      return `Only an administrator can unlock it${where}.`;
    case 'locked':
      return 'It was locked after too many wrong attempts.';
    case 'must_change':
    case 'expired':
      return whenChangeIsDue(credential);
    case 'expiring':
      return credential.cannotChange
        ? `The user may not change it, so it must be reset before it expires${where}.`
        : null;
    case 'directory':
      return 'This is the user’s password in the organisation’s directory (LDAP). It can be changed or reset only there.';
    default:
      return null;
  }
}
