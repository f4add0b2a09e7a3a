/** Brings vmgate's users into step with a PBX's mailboxes, inside the caller's transaction. */
import { fixPins, type OneTimePin } from '../../admin/credentials/pins.js';
import { updateUsers } from '../../admin/users/users.js';
import type { Hasher } from '../../auth/secrets/hasher.js';
import { keyOf, nameOf } from '../../call/line.js';
import type { KnownUser, MailboxChange, Rehearsal, UserChanges } from '../../pbx/compare/users.js';
import { at } from '../../pbx/files/remarks.js';
import type { SiteMailbox } from '../../pbx/files/voicemail.js';
import type { Transaction } from '../../postgres/database.js';
import { loadCurrent } from '../current.js';
import { columnsOf } from '../mailbox-record.js';
import { type Plan, planImport } from '../plan.js';
import type { ImportedUser, Reading } from '../records.js';
import { dropKnownSecrets, hashSecrets } from '../secrets.js';
import { unlessRefused, writePlans } from '../write.js';
import { FORGET_ASIDE, findLinked, STEP_ASIDE } from './aside.js';

export interface Writer {
  readonly pbx: string;
  /** Null if there is no pepper, as for a `doctor` that has none. Nothing is then committed. */
  readonly hasher: Hasher | null;
  /** Without it, a mailbox that has no PIN is given none. It runs before the commit. */
  deliver?(pins: readonly OneTimePin[]): void;
  onProgress?(stage: string, done: number, total: number): void;
}

/** The PBX says which mailboxes there are, and what becomes of their messages. */
const FREE_NUMBERS = `
  WITH wanted AS (SELECT * FROM unnest($1::text[], $2::text[]) AS wanted (extension, context)),
  retired AS (DELETE FROM vmgate.retired_mailboxes r USING wanted w WHERE (r.extension, r.mailbox_context) = (w.extension, w.context))
  DELETE FROM vmgate.alternate_extensions WHERE (number, lower(mailbox_context)) IN (SELECT extension, lower(context) FROM wanted)`;

/** A rehearsal stores no PIN, and would not otherwise find that the row is held. */
const HOLD_PIN = `SELECT FROM vmgate.credentials WHERE (user_id, kind) = ($1, 'pin') FOR UPDATE`;
const IGNORED = "SELECT vmgate._audit($1, 'pin', 'pin_ignored', $2)";

const MOVED = "SELECT vmgate._audit($1, NULL, 'mailbox_moved', $2)";

const NOTE = `
  INSERT INTO vmgate._pbx_mailboxes AS m (user_id, pbx, mailbox, seen) SELECT id, CASE WHEN is_ours THEN $2 END, mailbox, seen
  FROM jsonb_to_recordset($1) AS r (id uuid, mailbox text, seen jsonb, is_ours boolean)
  ON CONFLICT (user_id) DO UPDATE SET pbx = coalesce(excluded.pbx, m.pbx), mailbox = excluded.mailbox, seen = excluded.seen`;

/** A rehearsal stores no PIN, and its caller must roll it back. */
export async function writeChanges(
  transaction: Transaction,
  changes: UserChanges,
  writer: Writer,
  isRehearsal: boolean,
): Promise<Rehearsal> {
  const refused = new Map<SiteMailbox | KnownUser, string>();
  const attempt = async (subjects: readonly (SiteMailbox | KnownUser)[], steps: readonly Step[]): Promise<void> => {
    if (steps.length === 0) return;
    const cause = await unlessRefused(transaction, async () => {
      for (const step of steps) await step(transaction);
    });
    if (cause) for (const subject of subjects) refused.set(subject, cause);
  };
  for (const user of changes.removed)
    await attempt([user], [sql('SELECT vmgate._remove_mailbox($1, $2)', user.id, writer.pbx)]);
  const arrivals = changes.mailboxes
    .filter((each) => !(each.user ?? each.former ?? each.departed))
    .map(({ mailbox }) => mailbox);
  if (arrivals.length > 0) await unlessRefused(transaction, () => transaction.query(FREE_NUMBERS, numbersOf(arrivals)));
  const { linked, aside } = findLinked(changes.mailboxes);
  const linkedMailboxes = [...linked].map(({ mailbox }) => mailbox);
  const moves = [...linked].flatMap((change) => preparationsFor(change, writer.pbx));
  await attempt(linkedMailboxes, whileAside(aside, moves));
  for (const change of changes.mailboxes)
    if (!linked.has(change)) await attempt([change.mailbox], preparationsFor(change, writer.pbx));

  const ready = changes.mailboxes.filter(({ mailbox }) => !refused.has(mailbox));
  const records = ready.filter((change) => needsImport(change, writer)).map(recordOf);
  const reading: Reading = { records, errors: [], warnings: [], idle: null };
  const plans = await importRecords(transaction, reading, changes, writer, isRehearsal);
  const planAt = new Map(plans.map((plan) => [`${at(plan)} ${plan.extension}`, plan]));
  const planOf = ({ mailbox }: MailboxChange): Plan | undefined => planAt.get(`${at(mailbox)} ${mailbox.extension}`);
  const causes = new Map(reading.errors.map((error) => [at(error), error.message]));
  for (const { mailbox } of ready) {
    const cause = causes.get(at(mailbox));
    if (cause) refused.set(mailbox, cause);
  }

  const [linkedCause] = linkedMailboxes.flatMap((mailbox) => refused.get(mailbox) ?? []);
  if (linkedCause) for (const mailbox of linkedMailboxes) refused.set(mailbox, refused.get(mailbox) ?? linkedCause);

  const done = ready.filter(({ mailbox }) => !refused.has(mailbox));
  const notes = done.map((change) => ({
    ...{ id: change.user?.id ?? planOf(change)?.id, mailbox: keyOf(change.mailbox) },
    ...{ seen: change.seen, is_ours: !change.user?.isElsewhere },
  }));
  if (!isRehearsal && notes.length > 0) await transaction.query(NOTE, [JSON.stringify(notes), writer.pbx]);
  return {
    refused,
    unchanged: new Set(
      done.filter((each) => each.pin && planOf(each)?.secrets.length === 0).map(({ mailbox }) => mailbox),
    ),
    weakPins: plans.filter(({ secrets }) => secrets.some(({ supplied, mustChange }) => supplied && mustChange)).length,
    warnings: reading.warnings,
  };
}

type Step = (transaction: Transaction) => Promise<unknown>;
const sql =
  (text: string, ...values: unknown[]): Step =>
  (transaction) =>
    transaction.query(text, values);

const numbersOf = (mailboxes: readonly SiteMailbox[]): string[][] => [
  mailboxes.map(({ extension }) => extension),
  mailboxes.map(({ context }) => context),
];

function whileAside(users: readonly KnownUser[], steps: readonly Step[]): Step[] {
  const ids = users.map(({ id }) => id);
  return ids.length === 0 ? [] : [sql(STEP_ASIDE, ids), ...steps, sql(FORGET_ASIDE)];
}

/** What an import cannot do. */
function preparationsFor({ mailbox, user, former, departed, pin, ignored }: MailboxChange, pbx: string): Step[] {
  const steps: Step[] = [];
  const moves = user && nameOf(user) !== nameOf(mailbox);
  if (former) steps.push(sql('SELECT vmgate._release_mailbox($1, $2)', former.id, pbx));
  if (former || departed || moves) steps.push(sql(FREE_NUMBERS, ...numbersOf([mailbox])));
  if (!user) return steps;
  const { id, seen } = user;
  const place = moves ? { extension: mailbox.extension, mailbox_context: mailbox.context } : {};
  if (moves || !user.inPbx)
    steps.push((transaction) => updateUsers(transaction, [{ id, ...place, mailbox_in_pbx: true }]));
  if (moves) steps.push(sql(MOVED, id, `from ${nameOf(user)}`));
  if (user.isRemoved) steps.push(sql('SELECT vmgate._restore_mailbox($1)', id));
  if (pin) steps.push(sql(HOLD_PIN, id));
  if (pin && pin.isFixed !== (seen?.isFixed ?? false))
    steps.push((transaction) => fixPins(transaction, [id], pin.isFixed));
  if (ignored && !seen?.pinRemains) steps.push(sql(IGNORED, id, ignored));
  return steps;
}

const needsImport = ({ user, pin, fields }: MailboxChange, { deliver }: Writer): boolean =>
  !user || pin !== null || Object.keys(fields).length > 0 || (!user.pin && deliver !== undefined);

const recordOf = ({
  mailbox: { file, line, extension, context },
  fields,
  pin,
  enrolls,
}: MailboxChange): ImportedUser => ({
  ...{ file, line, extension, context },
  ...columnsOf(fields),
  pin: pin?.digits,
  adopted: { pinIsFixed: pin?.isFixed ?? false, enrolls, inPbx: true },
});

async function importRecords(
  transaction: Transaction,
  reading: Reading,
  { filesAreLive }: UserChanges,
  { hasher, deliver, onProgress }: Writer,
  isRehearsal: boolean,
): Promise<Plan[]> {
  if (reading.records.length === 0) return [];
  const plans = planImport(reading, await loadCurrent(transaction, reading.records), false);
  const progress = (stage: string) => (done: number) => onProgress?.(stage, done, plans.length);
  if (!deliver) for (const plan of plans) plan.secrets = plan.secrets.filter(({ supplied }) => supplied);
  // Once a site is adopted, a PIN that is typed again is a reset all the same.
  if (hasher && isRehearsal && filesAreLive) await dropKnownSecrets(hasher, plans, true, [], progress('Comparing'));
  const oneTime =
    hasher && !isRehearsal ? await hashSecrets(hasher, plans, progress('Hashing')) : new Map<Plan, string>();
  const written = await writePlans(transaction, plans, reading.errors, progress(isRehearsal ? 'Checking' : 'Writing'));
  const pins = [...oneTime].map(([{ mailbox, alias }, pin]) => ({ extension: mailbox ?? '', alias, pin }));
  if (pins.length > 0 && reading.errors.length === 0) deliver?.(pins);
  return written;
}
