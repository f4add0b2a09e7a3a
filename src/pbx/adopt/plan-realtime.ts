/** Plans how Asterisk is to find the mailboxes of users who are added only in vmgate. */
import { include, readIni, type Site } from '../compare/site.js';
import { isVmgateMapping } from '../files/realtime.js';
import { renderConfig } from '../files/shipped-config.js';
import type { ConfigValues } from '../files/templates.js';
import { POSTGRES_DRIVER } from '../modules.js';

export const hasVmgatesRealtime = ({ mappings }: Site): boolean => mappings.some(isVmgateMapping);

/** Why users who are added in vmgate cannot have their mailboxes through realtime here; null if they can. */
export function whyNoRealtime(site: Site): string | null {
  if (site.isFreePbx) return 'FreePBX defines the mailboxes';
  if (site.table) return 'the site has a realtime table of its own';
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
