/** From the mailboxes' comparison to what can safely be done about it: in vmgate, and to the PINs in the files. */
import { keyOf, nameOf } from '../../call/line.js';
import { unwrittenMailboxes } from '../console.js';
import { pinIn } from '../files/mailbox-fields.js';
import { hasPartOfPlaceholder, isPlaceholder } from '../files/placeholder-pin.js';
import { at, type Remark } from '../files/remarks.js';
import { type SiteMailbox, whySkipped } from '../files/voicemail.js';
import { describeChanges } from './describe-changes.js';
import { type Difference, listOf, mailboxFault } from './difference.js';
import { compareMailboxes } from './mailboxes.js';
import { planPins } from './pins.js';
import { mailboxesOf, type Site } from './site.js';
import { doubtsAboutTable } from './table-doubts.js';
import type { Candidate } from './typed-pins.js';
import { hasWholeContext, inDoubt, isBlank, isCutShort } from './unfinished.js';
import type { UserChanges, Users, VmgateState } from './users.js';

export interface UsersPlan {
  /** Null if the files cannot be trusted, so that nothing is to be done. */
  readonly changes: UserChanges | null;
  readonly differences: readonly Difference[];
  /** Those of them that leave a mailbox shut: it takes messages, but does not open by phone. */
  readonly leftOut: readonly Difference[];
  /** Those of them that may pass by themselves, and so are worth looking at again soon. */
  readonly passing: readonly Difference[];
  /** The mailboxes that have had a PIN in the files, which Asterisk must be seen to have forgotten. */
  readonly blanked: readonly SiteMailbox[];
  /** The rows of the site's own table that are to get the placeholder, or may have got it without that being noted. */
  readonly rows: readonly SiteMailbox[];
  /** Those that will have no PIN, unless they are given one-time PINs. */
  readonly withoutPin: readonly SiteMailbox[];
  /** False if Asterisk would lose mailboxes that may not have been deleted. */
  readonly mayReload: boolean;
  readonly weakPins: number;
  readonly warnings: readonly Remark[];
}

export const NOTHING_TO_DO: UsersPlan = {
  ...{ changes: null, differences: [], leftOut: [], passing: [] },
  ...{ blanked: [], rows: [], withoutPin: [], weakPins: 0, mayReload: false, warnings: [] },
};

/** `givesPins`: a mailbox that has no PIN is to get a one-time PIN. */
export async function planUsers(
  site: Site,
  state: VmgateState,
  users: Users,
  { filesAreLive, givesPins }: { readonly filesAreLive: boolean; readonly givesPins: boolean },
): Promise<UsersPlan> {
  const { draft, voicemail } = site;
  const where = voicemail.ini.file;
  const anywhere = site.table ? `${where} and ${site.table.place}` : where;
  const compared = await compareMailboxes(site, state, users, filesAreLive);
  const unsound = whyUnsound(site, compared.candidates, filesAreLive);
  if (unsound.length > 0) return { ...NOTHING_TO_DO, differences: unsound, passing: unsound };

  const files = [...voicemail.ini.files, ...(voicemail.users?.files ?? [])];
  const table = await doubtsAboutTable(site, compared.missing);
  const missing = compared.missing.filter((user) => !table.kept.has(user));
  const maybeCut = missing.filter((user) => !hasWholeContext(site, user));
  const doubted = new Set(await inDoubt(site.asterisk, draft, files, maybeCut));
  const unreadable = compared.candidates.map(({ mailbox }) => mailbox).filter(({ password }) => password === null);
  const wanted: UserChanges = {
    mailboxes: compared.changes.filter(({ mailbox }) => mailbox.password !== null),
    removed: missing.filter((user) => !doubted.has(user)),
    ...{ filesAreLive, comparedAt: site.surveyedAt },
  };
  const { refused, unchanged, weakPins, warnings } = await users.rehearse(wanted);
  const changes = {
    ...wanted,
    mailboxes: wanted.mailboxes
      .filter(({ mailbox }) => !refused.has(mailbox))
      .map((change) => (unchanged.has(change.mailbox) ? { ...change, pin: null } : change)),
    removed: wanted.removed.filter((user) => !refused.has(user)),
  };

  const changeOf = new Map(changes.mailboxes.map((change) => [change.mailbox, change]));
  const sound = compared.candidates.filter(({ mailbox }) => mailbox.password !== null && !refused.has(mailbox));
  const lacksPin = ({ mailbox, user }: Candidate): boolean => {
    const change = changeOf.get(mailbox);
    return change ? !change.pin && !change.user?.pin : !user?.pin;
  };
  // What was meant for a PIN stays where it was typed, unless a one-time PIN takes its place.
  const mistyped = sound.filter((each) => isMistyped(each) && !filesAreLive && !(givesPins && lacksPin(each)));
  const kept = new Set([...unreadable, ...refused.keys(), ...mistyped.map(({ mailbox }) => mailbox)]);
  const taken = mailboxesOf(site).filter((mailbox) => !mailbox.isSpare && !kept.has(mailbox.shadowedBy ?? mailbox));
  if (doubted.size === 0 || sound.some(({ mailbox, typed }) => typed && mailbox.definition)) planPins(site, taken);
  const hadPin = new Set(sound.flatMap(({ mailbox, user, typed }) => (typed || user?.seen?.pinRemains ? mailbox : [])));

  const refusals = [...refused].map(([subject, cause]) =>
    mailboxFault(
      'line' in subject ? at(subject) : where,
      `mailbox ${nameOf(subject)}: ${cause}`,
      'Put that right, there or in vmgate.',
    ),
  );
  const leftOut = [
    ...unreadable.map((mailbox) =>
      mailboxFault(
        at(mailbox),
        `its PIN is kept in ${mailbox.secretFile}, which cannot be read`,
        'Mend or delete that file.',
      ),
    ),
    ...refusals,
    ...table.unread,
    ...(await describeUnwritten(site, state)),
  ];
  const doubts = [...doubted].map(nameOf);
  const doubt = mailboxFault(
    where,
    `a file is empty or stops early, so these mailboxes are not taken for deleted: ${listOf(doubts)}`,
    'Put them back. If they are to go, leave a comment in the file, and run "voicemail reload".',
  );
  const withoutPin = sound.filter((each) => lacksPin(each) && !kept.has(each.mailbox)).map(({ mailbox }) => mailbox);
  const passing = [...refusals, ...table.doubts, ...(doubts.length > 0 ? [doubt] : [])];
  return {
    ...{ changes, leftOut, passing, withoutPin, weakPins, mayReload: doubted.size === 0 },
    differences: [
      ...describeChanges(changes, anywhere),
      ...new Set([...leftOut, ...passing]),
      ...mistyped.map(({ mailbox, typed }) =>
        mailboxFault(
          at(mailbox),
          `the PIN of ${nameOf(mailbox)} ${whyMistyped(typed?.password ?? '')}, so it is not used`,
          'Clear it, and type another there.',
        ),
      ),
      ...(withoutPin.length > 0 && !givesPins ? [describeWithoutPin(anywhere, withoutPin)] : []),
    ],
    blanked: taken.filter((mailbox) => mailbox.definition && hadPin.has(mailbox)),
    rows: taken.filter((row) => !row.definition && (hadPin.has(row) || !isPlaceholder(row.written))),
    warnings: [...(filesAreLive ? skipped(mailboxesOf(site)) : []), ...compared.warnings, ...warnings],
  };
}

/** A dash and a letter is somebody's own placeholder. */
const isMistyped = ({ typed }: Candidate): boolean =>
  typed !== null && !pinIn(typed.password) && !/^-?$|^-[a-z]/i.test(typed.password);

const whyMistyped = (password: string): string =>
  hasPartOfPlaceholder(password) ? "has part of vmgate's placeholder in it" : 'is not 1 to 64 digits';

const describeWithoutPin = (where: string, mailboxes: readonly SiteMailbox[]): Difference =>
  mailboxFault(
    where,
    `these mailboxes have no PIN, so nobody can open them: ${listOf(mailboxes.map(nameOf))}`,
    'Type one for each, or run "vmgate pin reset".',
  );

function whyUnsound(
  { draft, voicemail, voicemailRemarks }: Site,
  all: readonly Candidate[],
  filesAreLive: boolean,
): Difference[] {
  const effect = 'so no mailbox is followed';
  const errors = voicemailRemarks.errors.map((error) =>
    mailboxFault(at(error), `${error.message}, ${effect}`, 'Mend that line.'),
  );
  if (filesAreLive) return errors;
  if (isBlank(draft, voicemail.ini.file))
    return [mailboxFault(voicemail.ini.file, `it is empty, ${effect}`, 'Put it back.')];
  const cut = all.filter(({ mailbox, user }) => user && mailbox.definition && isCutShort(draft, mailbox, user));
  return [
    ...errors,
    ...cut.map(({ mailbox }) =>
      mailboxFault(
        at(mailbox),
        `the file stops in the middle of this line, ${effect}`,
        'Finish the line, and end it with a newline.',
      ),
    ),
  ];
}

async function describeUnwritten(
  { asterisk, voicemail, voicemailRemarks }: Site,
  state: VmgateState,
): Promise<Difference[]> {
  const exec = voicemailRemarks.warnings.find(({ message }) => message.startsWith('#exec'));
  const unwritten = exec ? await unwrittenMailboxes(asterisk, [...voicemail.mailboxes, ...state.users]) : [];
  if (!exec || unwritten.length === 0) return [];
  const what = `Asterisk has mailboxes that are not in its files and have no user, so they would no longer open: ${listOf(unwritten.map(keyOf))}`;
  return [mailboxFault(at(exec), what, 'Import what #exec prints, as a voicemail.conf.')];
}

const skipped = (mailboxes: readonly SiteMailbox[]): Remark[] =>
  mailboxes.flatMap((mailbox) => {
    const message = whySkipped(mailbox);
    return message ? [{ file: mailbox.file, line: mailbox.line, message }] : [];
  });
