/** What the console calls each column that it edits. The help beneath a label is the column's comment in SQL. */
import { labelOf } from '../parts.js';

const LABELS: Readonly<Record<string, string>> = {
  // users
  alias: 'Alias (sign-in name)',
  email: 'E-mail address',
  alternates: 'Other phone numbers',
  needs_enrollment: 'Record a name and greeting at the next call',
  voice_recognition: 'May say the PIN aloud',
  is_admin: 'Administrator',
  is_helpdesk: 'Help desk',
  directory: 'Password is checked by LDAP',
  // credentials
  rule: 'Authentication rule',
  must_change: 'Must choose a new one at the next sign-in',
  cannot_change: 'The user may not change it',
  does_not_expire: 'Never expires',
  locked: 'Locked by an administrator',
  // authentication_rules
  kind: 'Applies to',
  failed_attempts: 'Wrong attempts before a lock',
  reset_after: 'Forget wrong attempts after',
  lockout_duration: 'A lock lasts for',
  admin_must_unlock: 'Locks last until someone unlocks them',
  failures_in_a_row: 'Wrong attempts before a permanent lock',
  expires_after: 'Expires after',
  expiry_warning: 'Start warning this long before it expires',
  min_length: 'Minimum length',
  min_changed_characters: 'Characters that must differ from the old password',
  history: 'Earlier PINs or passwords that cannot be reused',
  min_age: 'Minimum time between changes',
  trivial_check: 'Refuse PINs or passwords that are easy to guess',
  // user_templates
  mailbox_context: 'Voicemail context',
  pin_must_change: 'Must choose a new PIN at first sign-in',
  pin_cannot_change: 'May not change the PIN',
  pin_does_not_expire: 'The PIN never expires',
  pin_locked: 'The PIN starts locked',
  password_must_change: 'Must choose a new password at first sign-in',
  password_cannot_change: 'May not change the password',
  password_does_not_expire: 'The password never expires',
  password_locked: 'The password starts locked',
  // settings
  max_telephony_sessions: 'Calls that one user may have at the same time',
  max_imap_sessions: 'IMAP connections that one user may have at the same time',
  inactivity_days: 'Days without a sign-in before a user is inactive',
  audit_retention_days: 'Days to keep the audit trail',
  source_failure_accounts: 'Block a caller after wrong attempts on this many accounts',
  source_failure_window: 'Count a caller’s wrong attempts for',
  source_block_duration: 'A caller stays blocked for',
  exempt_sources: 'Phone numbers and network addresses never to block',
  country_code: 'Country calling code',
  imap_copy_domain: 'Mail domain for IMAP copies',
  default_template: 'Template for new users',
  web_idle_timeout: 'Idle time before sign-out from the account page and console',
  visual_idle_timeout: 'Idle time before sign-out from visual voicemail',
  web_session_lifetime: 'Longest time that a browser stays signed in',
  require_second_factor: 'Administrators and the help desk must use an authenticator app',
  self_service_reset: 'Users may reset a forgotten PIN by e-mail',
};

/** A column whose name already reads well, such as `first_name`, has no entry. */
export const columnLabel = (column: string): string => LABELS[column] ?? labelOf(column);

const INTERFACES: Readonly<Record<string, string>> = {
  sql: 'SQL',
  cli: 'Command line',
  task: 'Scheduled task',
  link: 'E-mailed link',
  vmrest: '/vmrest',
  pbx: 'The PBX',
};

export const interfaceLabel = (name: string): string => INTERFACES[name] ?? labelOf(name);

export const PBX_EVENTS: Readonly<Record<string, string>> = {
  mailbox_removed: 'Mailbox deleted',
  mailbox_restored: 'Mailbox put back',
  mailbox_moved: 'Mailbox renumbered',
  mailbox_reassigned: 'Mailbox given to someone else',
  pin_ignored: 'Old PIN not used',
  pbx_file_changed: 'PBX file updated',
};

export const eventLabel = (event: string): string => PBX_EVENTS[event] ?? labelOf(event);

const WHY_IGNORED: Readonly<Record<string, string>> = {
  old_copy: 'it came back with an old copy of the file',
  changed_since: 'a newer PIN has been set',
};

export function reasonLabel(event: string, reason: string): string {
  if (/^(pbx_file_changed|call_placed|token_\w+)$/.test(event)) return reason;
  return (event === 'pin_ignored' && WHY_IGNORED[reason]) || reason.replaceAll('_', ' ').replaceAll(',', ', ');
}
