import type { Logger } from 'pino';
import { LdapDirectory } from '../ldap/directory.js';
import { readNamedFile } from '../settings/certificate.js';
import { type Settings, SettingsError } from '../settings/settings.js';

export const LDAP = [
  'LDAP_URL',
  'LDAP_BASE_DN',
  'LDAP_FILTER',
  'LDAP_BIND_DN',
  'LDAP_BIND_PASSWORD',
  'LDAP_CA_FILE',
] as const;

/** Null when LDAP is off. */
export function directoryOf(settings: Pick<Settings, (typeof LDAP)[number]>, log?: Logger): LdapDirectory | null {
  const {
    LDAP_URL: url,
    LDAP_BASE_DN: baseDn,
    LDAP_BIND_DN: bindDn,
    LDAP_BIND_PASSWORD: bindPassword,
    LDAP_CA_FILE: caFile,
  } = settings;
  if (!url) return null;
  if (!baseDn) throw new SettingsError(['LDAP_BASE_DN is needed with LDAP_URL']);
  if (bindDn && !bindPassword) throw new SettingsError(['LDAP_BIND_PASSWORD is needed with LDAP_BIND_DN']);
  const ca = caFile ? readNamedFile('LDAP_CA_FILE', caFile) : undefined;
  return new LdapDirectory({ url, baseDn, filter: settings.LDAP_FILTER, bindDn, bindPassword, ca }, log);
}
