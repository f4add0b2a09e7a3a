/** What `extconfig.conf` sends to a database. */
import { join } from 'node:path';
import { Ini, type ReadText } from './ini.js';
import { UNDIALLABLE } from './placeholder-pin.js';
import { at, type Place } from './remarks.js';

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

/** As lines of a message. */
export function howToExport(mapping: Mapping): string {
  const { driver, database, table } = mapping;
  const select = `SELECT context, mailbox, password, fullname, email, pager FROM ${table}`;
  const commands: Readonly<Record<string, string>> = {
    pgsql: `psql --csv -d ${database} -c '${select}'`,
    mysql: `mysql --batch DATABASE -e '${select}'`,
    sqlite3: `sqlite3 -csv -header DATABASE-FILE '${select}'`,
  };
  const command = commands[driver];
  return [
    `${at(mapping)} maps mailboxes to the table ${table}. Export it as CSV with its headings, and import that:`,
    command ? `  (umask 077; ${command} > mailboxes.csv)` : `  ${select};   -- save the result as mailboxes.csv`,
    '  vmgate import mailboxes.csv && rm mailboxes.csv',
  ].join('\n');
}

export const howToBlank = ({ table }: Mapping): string => `UPDATE ${table} SET password = '${UNDIALLABLE}';`;
