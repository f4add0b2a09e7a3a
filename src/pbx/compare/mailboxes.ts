/** Holds the mailboxes in Asterisk's files and table against vmgate's users. It touches nothing. */
import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { keyOf, nameOf } from '../../call/line.js';
import { FIELD_NAMES, fieldsOf, type MailboxFields, pinIn } from '../files/mailbox-fields.js';
import type { Remark } from '../files/remarks.js';
import { isUnused, type SiteMailbox, whySkipped } from '../files/voicemail.js';
import { type FolderFate, hasChangedHands } from './holder.js';
import { findNamesakes } from './namesakes.js';
import { mailboxesOf, type Site } from './site.js';
import { mayBeUnread } from './table-doubts.js';
import { type Candidate, findOldPins, findRepeatedPins, type Typed, typedFor } from './typed-pins.js';
import type { KnownUser, MailboxChange, Seen, Users, VmgateState } from './users.js';

/** A file's time and the database's may be this far apart. */
const CLOCK_SLACK_MS = 50;

export interface MailboxComparison {
  readonly candidates: readonly Candidate[];
  /** Only for those that call for anything, if only a note of what was seen. */
  readonly changes: readonly MailboxChange[];
  readonly missing: readonly KnownUser[];
  readonly warnings: readonly Remark[];
}

export async function compareMailboxes(
  site: Pick<Site, 'voicemail' | 'table' | 'draft' | 'isFreePbx' | 'surveyedAt'>,
  state: VmgateState,
  users: Pick<Users, 'wasTaken' | 'hasPin'>,
  filesAreLive: boolean,
): Promise<MailboxComparison> {
  const byKey = new Map(state.users.map((user) => [keyOf(user), user]));
  // A row does not say when it was written.
  const writtenAt = (file: string): number =>
    file === site.table?.place ? site.surveyedAt : site.draft.writtenAt(file);
  const candidates = mailboxesOf(site)
    .filter((mailbox) => whySkipped(mailbox) === null)
    .map((mailbox) => {
      const { file, line, extension } = mailbox;
      const remarks: Remark[] = [];
      const fields = fieldsOf(mailbox, (message) =>
        remarks.push({ file, line, message: `mailbox ${extension}: ${message}` }),
      );
      const user = byKey.get(keyOf(mailbox));
      byKey.delete(keyOf(mailbox));
      return { mailbox, user, typed: typedFor(mailbox, writtenAt), fields, remarks };
    });
  const followed = state.users.filter((user) => user.inPbx && user.isOurs && !user.isRemoved);
  const hasNoLine = (user: KnownUser): boolean => byKey.has(keyOf(user));
  const namesakes = findNamesakes(
    candidates,
    followed.filter((user) => !(hasNoLine(user) && mayBeUnread(site, user))),
  );
  const asNamed = candidates.map((each) => ({ ...each, user: namesakes.get(each.mailbox) ?? each.user }));
  const old = filesAreLive ? new Set() : await findOldPins(asNamed, users);
  // With a PIN that has just been typed, it is a newcomer of the same name.
  for (const { mailbox, typed } of candidates) if (typed && !old.has(mailbox)) namesakes.delete(mailbox);
  const movers = new Set(namesakes.values());
  const repeated = site.isFreePbx ? await findRepeatedPins(candidates, users) : new Set();
  const hasFolder = folderFinder();
  const warnings: Remark[] = [];

  const changes = candidates.flatMap(({ mailbox, user: before, typed, fields, remarks }): MailboxChange[] => {
    const departed = before && movers.has(before) ? before : null;
    const there = departed ? undefined : before;
    const isOld = old.has(mailbox);
    const signs = {
      fields,
      isRetyped: typed !== null && !isOld,
      isRepeated: repeated.has(mailbox),
      isFreePbx: site.isFreePbx,
      folder: () => fateOfFolder(mailbox, there, state.comparedAt),
    };
    const mover = namesakes.get(mailbox);
    const isNew = there && (there.inPbx || !filesAreLive) && hasChangedHands(there, signs);
    const former = there && (mover || isNew) ? there : null;
    const user = mover ?? (former ? null : (there ?? null));

    const written = typed && pinIn(typed.password);
    const isFirst = state.comparedAt === null || (!mailbox.definition && !user?.seen);
    const isOvertaken = typed && user && !filesAreLive && wasChangedSince(user, typed, isFirst);
    const ignored = !written ? null : isOld ? 'old_copy' : isOvertaken ? 'changed_since' : null;
    const pin = ignored ? null : written;
    const seen: Seen = {
      file: mailbox.file,
      hasFolder: hasFolder(mailbox),
      ...fields,
      isFixed: pin?.isFixed ?? user?.seen?.isFixed ?? false,
      typedAt: Math.max(typed?.writtenAt ?? 0, user?.seen?.typedAt ?? 0),
      pinRemains: typed ? written !== null : (user?.seen?.pinRemains ?? false),
    };
    const isInStep =
      user &&
      !mover &&
      !user.isRemoved &&
      (user.isElsewhere
        ? !typed
        : user.inPbx && user.isOurs && nameOf(user) === nameOf(mailbox) && isSame(user.seen, seen));
    if (isInStep && !pin && user.pin) return [];
    warnings.push(...remarks);
    const enrolls = isUnused(site.voicemail.ini, mailbox, pin?.digits);
    const changed = user ? fieldsToFollow(user, fields) : fields;
    return [{ mailbox, user, former, departed, fields: changed, pin, ignored, enrolls, seen }];
  });
  const missing = followed.filter((user) => hasNoLine(user) && !movers.has(user));
  return { candidates, changes, missing, warnings };
}

const isSame = (before: Seen | null, now: Seen): boolean =>
  before !== null &&
  !before.isRestored &&
  (Object.keys(now) as (keyof Seen)[]).every((name) => before[name] === now[name]);

/** At the first comparison nothing tells when a PIN was typed, so one that was set in vmgate stays. */
const wasChangedSince = ({ pin }: KnownUser, { writtenAt }: Typed, isFirst: boolean): boolean =>
  pin !== null && !pin.isFromFile && (isFirst || writtenAt + CLOCK_SLACK_MS < pin.setAt);

/** What has changed in the PBX. A field that it has always left empty is vmgate's own. */
function fieldsToFollow(user: KnownUser, now: MailboxFields): Partial<MailboxFields> {
  if (user.isElsewhere) return {};
  const hasChanged = (name: keyof MailboxFields): boolean =>
    user.seen ? user.seen[name] !== now[name] : now[name] !== '' && user.adoptedAs?.[name] !== now[name];
  return Object.fromEntries(
    FIELD_NAMES.filter((name) => hasChanged(name) && user[name] !== now[name]).map((name) => [name, now[name]]),
  );
}

/** It reads each context's folder once. */
function folderFinder(): (mailbox: SiteMailbox) => boolean {
  const contexts = new Map<string, Set<string>>();
  return ({ secretFile, context }) => {
    let names = contexts.get(context);
    if (!names) {
      const folder = dirname(dirname(secretFile));
      names = new Set(existsSync(folder) ? readdirSync(folder) : []);
      contexts.set(context, names);
    }
    return names.has(basename(dirname(secretFile)));
  };
}

function fateOfFolder({ secretFile }: SiteMailbox, user: KnownUser | undefined, comparedAt: number | null): FolderFate {
  if (!user?.seen?.hasFolder || comparedAt === null) return 'none';
  const stats = statSync(dirname(secretFile), { throwIfNoEntry: false });
  // The comparison's time is in whole milliseconds.
  return stats && Math.floor(stats.birthtimeMs) <= (user.removedAt ?? comparedAt) ? 'same' : 'deleted';
}
