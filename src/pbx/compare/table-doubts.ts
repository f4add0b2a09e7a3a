/** Knows rows that have been deleted from the site's own table from rows that could not be read. */
import { keyOf, nameOf } from '../../call/line.js';
import { contextsInDoubt } from '../table/rows.js';
import { isTablePlace } from '../table/table.js';
import { type Difference, listOf, mailboxFault } from './difference.js';
import type { Site } from './site.js';
import type { KnownUser } from './users.js';

export interface TableDoubts {
  /** Those of the missing users who are not to be taken for deleted. */
  readonly kept: ReadonlySet<KnownUser>;
  /** What keeps some of the table's mailboxes from being followed. */
  readonly unread: readonly Difference[];
  readonly doubts: readonly Difference[];
}

const notDeleted = (users: Iterable<KnownUser>): string =>
  `so these mailboxes are not taken for deleted: ${listOf([...users].map(nameOf))}`;

/** Whether a missing user's row may be there all the same, so that a namesake's mailbox is no sign that they have moved. */
export const mayBeUnread = ({ table }: Pick<Site, 'table'>, user: KnownUser): boolean =>
  table !== null &&
  (!user.seen || isTablePlace(user.seen.file)) &&
  (table.outage !== null || table.unread.length > 0 || table.unusable.some((row) => keyOf(row) === keyOf(user)));

export async function doubtsAboutTable(site: Site, missing: readonly KnownUser[]): Promise<TableDoubts> {
  const { table } = site;
  if (!table) return withoutMapping(site, missing);
  const { place, outage, rows, unusable } = table;
  const unread = [
    ...(outage ? [mailboxFault(place, 'Asterisk cannot read it, so its mailboxes are not followed', outage)] : []),
    ...table.unread.map((context) =>
      mailboxFault(
        place,
        `the rows of the context ${context} could not be read, so they are not followed`,
        'If that lasts, look for a space or a semicolon in their column context, or an empty column mailbox.',
      ),
    ),
    ...unusable.map((row) => mailboxFault(place, `mailbox ${nameOf(row)}: ${row.why}`, row.fix)),
  ];
  // Nothing says where the mailbox of a user who has not been followed yet was defined.
  const ours = missing.filter(({ seen }) => !seen || isTablePlace(seen.file));
  if (rows.length === 0) {
    const emptied = outage ? [] : ours.filter(({ seen }) => seen);
    const fix = 'Put them back. If they are to go, they will once the table has any row.';
    const doubts = emptied.length > 0 ? [mailboxFault(place, `it is empty, ${notDeleted(emptied)}`, fix)] : [];
    return { kept: new Set(outage ? ours : emptied), unread, doubts };
  }

  const stillThere = new Set(unusable.map(keyOf));
  const unsure = await contextsInDoubt(site.asterisk, table, ours);
  const unproved = ours.filter(({ context }) => unsure.has(context.toLowerCase()));
  const what = `it was not read in full, ${notDeleted(unproved)}`;
  return {
    kept: new Set([...unproved, ...missing.filter((user) => stillThere.has(keyOf(user)))]),
    unread,
    doubts: unproved.length > 0 ? [mailboxFault(place, what, 'See that its database stays up.')] : [],
  };
}

/** `extconfig.conf` may be half written. Once Asterisk has been reloaded without the table, its mailboxes have gone. */
async function withoutMapping({ asterisk, path }: Site, missing: readonly KnownUser[]): Promise<TableDoubts> {
  const ours = missing.filter(({ seen }) => seen && isTablePlace(seen.file));
  const isMapped =
    ours.length > 0 && /^===> voicemail \(.*table=(?!vmgate\.)/im.test(await asterisk('core show config mappings'));
  if (!isMapped) return { kept: new Set(), unread: [], doubts: [] };
  const what = `it no longer names the table of mailboxes that Asterisk reads, ${notDeleted(ours)}`;
  const fix = 'Put the line back. If they are to go, run "module reload extconfig".';
  return { kept: new Set(ours), unread: [], doubts: [mailboxFault(path('extconfig.conf'), what, fix)] };
}
