/** The site's own realtime table, as one more place where mailboxes are defined. */
import { join } from 'node:path';
import { keyOf, type Mailbox } from '../../call/line.js';
import type { AsteriskCli } from '../console.js';
import { isTrue } from '../files/ini.js';
import type { Mapping } from '../files/realtime.js';
import type { SiteMailbox, Voicemail } from '../files/voicemail.js';
import { HOW_TO_ALLOW, isWritable } from './passwords.js';
import { type Listing, listRows, type Row } from './rows.js';

const COMMANDS = 'res_realtime.so';
const PLACE = 'realtime table ';

export interface Table extends Listing {
  readonly mapping: Mapping;
  /** What its mailboxes have in place of a file. */
  readonly place: string;
  readonly mailboxes: readonly SiteMailbox[];
  /** The rows that cannot be followed, each with the reason. Their users stay as they are. */
  readonly unusable: readonly (Mailbox & { readonly why: string; readonly fix: string })[];
  /** What to do, if it could not be read at all. */
  readonly outage: string | null;
}

export const isTablePlace = (file: string): boolean => file.startsWith(PLACE);

const compared = (a: string, b: string): number => Number(a > b) - Number(a < b);
const byName = (a: Mailbox, b: Mailbox): number => compared(a.context, b.context) || compared(a.extension, b.extension);

interface Surroundings {
  readonly asterisk: AsteriskCli;
  readonly modules: readonly string[];
  readonly voicemail: Voicemail;
  readonly spool: string;
}

async function read({ asterisk, modules }: Surroundings): Promise<Listing & Pick<Table, 'outage'>> {
  const down = (outage: string) => ({ rows: [], unread: [], outage });
  if (!modules.includes(COMMANDS)) return down(`Name ${COMMANDS} in modules.conf, and run "module load ${COMMANDS}".`);
  try {
    const listing = await listRows(asterisk, 'until sure');
    // Only an update tells a table that is empty from one that is down.
    return listing.rows.length > 0 || (await isWritable(asterisk)) ? { ...listing, outage: null } : down(HOW_TO_ALLOW);
  } catch (error) {
    return down(`See that its database is up (${(error as Error).message}).`);
  }
}

export async function readTable(mapping: Mapping, around: Surroundings): Promise<Table> {
  const { voicemail, spool } = around;
  const listing = await read(around);
  const place = `${PLACE}${mapping.table}`;
  // Asterisk looks in its files first.
  const key = isTrue(voicemail.ini.value('general', 'searchcontexts'))
    ? ({ extension }: Mailbox) => extension.toLowerCase()
    : keyOf;
  const inFiles = new Map(voicemail.mailboxes.filter(({ shadowedBy }) => !shadowedBy).map((each) => [key(each), each]));
  const twins = new Map<string, Row[]>();
  for (const row of listing.rows.toSorted(byName)) twins.set(keyOf(row), [...(twins.get(keyOf(row)) ?? []), row]);

  const mailboxes: SiteMailbox[] = [];
  const unusable: Table['unusable'][number][] = [];
  for (const [row, twin] of twins.values()) {
    if (!row) continue;
    const { rival, ...fields } = row;
    const { extension, context } = row;
    if (twin) unusable.push({ extension, context, why: 'it has several rows', fix: 'Delete all but one.' });
    else if (rival) {
      const why = `its PIN is in the column ${rival}, which vmgate does not write`;
      unusable.push({ extension, context, why, fix: `Move it to the column password, and leave ${rival} empty.` });
    } else
      mailboxes.push({
        ...{ ...fields, file: place, line: mailboxes.length + 1, written: row.password, definition: null },
        ...{ secretFile: join(spool, 'voicemail', context, extension, 'secret.conf'), isSpooled: false },
        shadowedBy: inFiles.get(key(row)),
      });
  }
  return { ...listing, mapping, place, mailboxes, unusable };
}
