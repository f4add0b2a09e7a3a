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
  expiry_warning: 'Warn before expiry for',
  min_length: 'Minimum length',
  min_changed_characters: 'Characters that must change',
  history: 'Earlier ones that cannot be reused',
  min_age: 'Minimum time between changes',
  trivial_check: 'Refuse ones that are easy to guess',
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
  max_telephony_sessions: 'Calls at once, for each user',
  max_imap_sessions: 'IMAP connections at once, for each user',
  inactivity_days: 'Days without a sign-in before a user is inactive',
  audit_retention_days: 'Days to keep the audit trail',
  source_failure_accounts: 'Accounts that one caller may fail on',
  source_failure_window: 'Count a caller’s failures for',
  source_block_duration: 'Refuse such a caller for',
  exempt_sources: 'Numbers and addresses never to refuse',
  country_code: 'Country calling code',
  imap_copy_domain: 'Mail domain for IMAP copies',
  default_template: 'Template for new users',
  web_idle_timeout: 'Sign out of the account page and console after',
  visual_idle_timeout: 'Sign out of visual voicemail after',
  web_session_lifetime: 'Longest browser session',
  self_service_reset: 'Users may reset a forgotten PIN by e-mail',
};

/** A column whose name already reads well, such as `first_name`, has no entry. */
export const columnLabel = (column: string): string => LABELS[column] ?? labelOf(column);
