/** SQL expressions that shape rows as the types of `auth`. Times and durations become milliseconds. */
import { FOREVER } from '../policy/rule.js';

const ms = (column: string): string => `round(extract(epoch FROM ${column}) * 1000)`;

/** For an interval that may have been stored before it had a limit, and be too long to add to a time. */
const boundedMs = (column: string): string => ms(`least(${column}, '100 years')`);

/** A time that an administrator may have set to infinity, which JSON cannot hold. */
export const instant = (column: string): string =>
  `CASE WHEN ${column} = 'infinity' THEN ${FOREVER} WHEN ${column} = '-infinity' THEN 0 ELSE ${ms(column)} END`;

/** The reverse of `instant`. */
export const timestamp = (milliseconds: string): string =>
  `CASE WHEN ${milliseconds} >= ${FOREVER} THEN 'infinity' ELSE to_timestamp(${milliseconds} / 1000.0) END`;

/** From `r`, a row of authentication_rules. */
export const RULE = `json_build_object(
  'failedAttempts', r.failed_attempts, 'resetAfterMs', ${ms('r.reset_after')}, 'lockoutMs', ${ms('r.lockout_duration')},
  'adminMustUnlock', r.admin_must_unlock, 'failuresInARow', r.failures_in_a_row,
  'expiresAfterMs', ${ms('r.expires_after')}, 'expiryWarningMs', ${boundedMs('r.expiry_warning')},
  'minLength', r.min_length, 'minChangedCharacters', r.min_changed_characters,
  'history', r.history, 'minAgeMs', ${boundedMs('r.min_age')}, 'trivialCheck', r.trivial_check)`;

/** From `s`, the row of settings. */
export const SETTINGS = `json_build_object(
  'maxSessions', json_build_object('telephony', s.max_telephony_sessions, 'imap', s.max_imap_sessions, 'web', 0),
  'defaultTemplate', s.default_template, 'webIdleMs', ${ms('s.web_idle_timeout')},
  'visualIdleMs', ${ms('s.visual_idle_timeout')}, 'webLifetimeMs', ${ms('s.web_session_lifetime')},
  'inactivityDays', s.inactivity_days, 'countryCode', s.country_code, 'exemptSources', s.exempt_sources, 'timeZone', s.time_zone,
  'sourceLimit', json_build_object('accounts', s.source_failure_accounts,
    'windowMs', ${ms('s.source_failure_window')}, 'blockMs', ${ms('s.source_block_duration')}))`;

/** From `u`, a row of users: their alternate extensions, in order. */
export const ALTERNATES = `ARRAY(SELECT number FROM vmgate.alternate_extensions a
  WHERE (a.extension, a.mailbox_context) = (u.extension, u.mailbox_context) ORDER BY number)`;

/** From `u`: their mailbox as an administrator would write it, with its context only if that is needed. */
export const SHORT_NAME = 'vmgate._short_name(u.extension, u.mailbox_context)';

const IN_DIRECTORY = `(u.directory AND c.kind = 'password')`;

/** From `u`, `c` and `r`: a user, one of their `_credentials` and its rule. */
export const ACCOUNT = `json_build_object(
  'id', u.id, 'alias', u.alias, 'extension', u.extension, 'mailboxContext', u.mailbox_context, 'mailboxOptions', u.mailbox_options,
  'sharesExtension', EXISTS (SELECT FROM vmgate.users o WHERE lower(o.extension) = lower(u.extension) AND o.id <> u.id),
  'firstName', u.first_name, 'lastName', u.last_name, 'isAdmin', u.is_admin, 'isHelpdesk', u.is_helpdesk, 'sessionEpoch', u.session_epoch,
  'secondFactor', CASE WHEN c.kind = 'pin' THEN NULL WHEN EXISTS (SELECT FROM vmgate._second_factors WHERE user_id = u.id) THEN 'enrolled'
    WHEN (u.is_admin OR u.is_helpdesk) AND (SELECT require_second_factor FROM vmgate.settings) THEN 'required' END,
  'numbers', ARRAY(SELECT digits FROM vmgate._numbers WHERE user_id = u.id),
  'active', u.active, 'idleSince', ${instant('greatest(coalesce(u.last_sign_in_at, u.created_at), u.activated_at)')},
  'voiceRecognition', u.voice_recognition, 'enrollment', CASE WHEN u.needs_enrollment THEN u.enrollment_step END,
  'credential', json_build_object(
    'kind', c.kind, 'rule', ${RULE},
    'secret', (SELECT json_build_object('id', id, 'hash', hash) FROM vmgate._secrets
               WHERE (user_id, kind) = (c.user_id, c.kind) AND is_current),
    'managedBy', CASE WHEN ${IN_DIRECTORY} THEN 'directory'
      WHEN c.kind = 'pin' AND EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = u.id) THEN 'centre' END, 'cannotChange', c.cannot_change,
    'mustChange', c.must_change AND NOT ${IN_DIRECTORY}, 'doesNotExpire', c.does_not_expire OR ${IN_DIRECTORY},
    'changedAt', ${instant('c.changed_at')}, 'ownChangeAt', ${instant('c.own_change_at')},
    'lockedUntil', CASE WHEN c.locked THEN ${FOREVER} ELSE coalesce(${instant('c.locked_until')}, 0) END,
    'lockedByAdministrator', c.locked, 'lockEpoch', c.lock_epoch))`;
