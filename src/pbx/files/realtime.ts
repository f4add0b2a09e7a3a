/** What `extconfig.conf` sends to a database. */
import { join } from 'node:path';
import { Ini, type ReadText } from './ini.js';
import type { Place } from './remarks.js';

export interface Mapping extends Place {
  readonly family: string;
  readonly driver: string;
  readonly database: string;
  readonly table: string;
}

export function readMappings(folder: string, read: ReadText): Mapping[] {
  const entries = Ini.optional(join(folder, 'extconfig.conf'), read).section('settings')?.entries ?? [];
  return entries.map(({ file, line, name, value }) => {
    const [driver = '', database = '', table = ''] = value.split(',').map((field) => field.trim());
    return { file, line, family: name.toLowerCase(), driver: driver.toLowerCase(), database, table: table || name };
  });
}

export const isVmgateMapping = ({ table }: Mapping): boolean => table === 'vmgate.asterisk_mailboxes';

/** The site's own table of mailboxes, if it has one. */
export const ownMailboxTable = (mappings: readonly Mapping[]): Mapping | undefined =>
  mappings.find((mapping) => mapping.family === 'voicemail' && !isVmgateMapping(mapping));
