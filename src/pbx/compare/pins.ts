/** Plans what happens to the site's mailboxes: they stay where they are, and their PINs are taken out. */
import { existsSync } from 'node:fs';
import { Ini, type IniEntry } from '../files/ini.js';
import {
  IMPOSSIBLE_LENGTH,
  isPlaceholder,
  refusesEveryPin,
  UNDIALLABLE,
  unguessable,
} from '../files/placeholder-pin.js';
import { isVmgateMapping, ownMailboxTable } from '../files/realtime.js';
import { renderConfig } from '../files/shipped-config.js';
import type { ConfigValues } from '../files/templates.js';
import type { SiteMailbox } from '../files/voicemail.js';
import { POSTGRES_DRIVER } from '../modules.js';
import { include, readIni, type Site, setGeneral } from './site.js';

/** Replaces every PIN that is written for these mailboxes, in use or stale. */
export function planPins(site: Site, mailboxes: readonly SiteMailbox[]): void {
  const { draft, isFreePbx, voicemail } = site;
  const placeholder = (): string => (isFreePbx ? unguessable() : UNDIALLABLE);
  const replace = (entry: IniEntry, was: string = entry.value): void => {
    if (isPlaceholder(was)) return;
    const is = placeholder();
    draft.changeValue('mailboxes', entry, [{ start: 0, end: was.length, text: is }], { was, is });
  };

  for (const { definition, secretFile } of mailboxes) {
    if ('value' in definition) replace(definition, definition.value.split(',')[0]);
    else {
      // Its `secret` is the phone's as well, so that stays, and a `vmsecret` takes over.
      const secrets = definition.entries.filter(({ name }) => name.toLowerCase() === 'vmsecret');
      for (const entry of secrets) replace(entry);
      if (secrets.length === 0) draft.addAfter('mailboxes', definition, `vmsecret = ${placeholder()}`);
    }
    const spooled = existsSync(secretFile) ? new Ini(secretFile, draft.read).section('general')?.entries : [];
    for (const entry of spooled ?? []) if (entry.name.toLowerCase() === 'password') replace(entry);
  }
  if (isFreePbx && !refusesEveryPin(voicemail.ini))
    setGeneral(site, 'mailboxes', voicemail.ini, { minpassword: String(IMPOSSIBLE_LENGTH) });
}

export const hasVmgatesRealtime = ({ mappings }: Site): boolean => mappings.some(isVmgateMapping);

/** Why users who are added in vmgate cannot have their mailboxes through realtime here; null if they can. */
export function whyNoRealtime(site: Site): string | null {
  if (site.isFreePbx) return 'FreePBX defines the mailboxes';
  if (ownMailboxTable(site.mappings)) return 'the site has a realtime table of its own';
  if (!site.modules.includes(POSTGRES_DRIVER)) return `${POSTGRES_DRIVER} is not loaded`;
  if (site.mappings.some(({ driver }) => driver === 'pgsql'))
    return "Asterisk's one connection to PostgreSQL is in use";
  return null;
}

export function planRealtime(site: Site, database: ConfigValues): void {
  const { draft, path } = site;
  for (const name of ['vmgate-extconfig.conf', 'vmgate-pgsql.conf'])
    draft.writeWhole('mailboxes', path(name), renderConfig(name, database));
  const extconfig = readIni(site, 'extconfig.conf');
  if (!extconfig.section('settings')) draft.append('mailboxes', extconfig.file, '[settings]');
  include(site, 'mailboxes', extconfig, 'vmgate-extconfig.conf');
  // Only the first [general] is read.
  if (!readIni(site, 'res_pgsql.conf').files.includes(path('vmgate-pgsql.conf')))
    draft.addAfter('mailboxes', { file: path('res_pgsql.conf'), line: 0 }, '#include vmgate-pgsql.conf');
}
