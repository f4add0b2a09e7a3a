/** Asks the running Asterisk about its mailboxes, which may not be as its files have them, and looks for what they leave open. */
import type { UserMailbox } from '../admin/reports/pbx-mailbox.js';
import type { Probe } from '../ari/inspection.js';
import { keyOf, type Mailbox, nameOf } from '../call/line.js';
import type { Comparison } from '../pbx/compare/compare.js';
import { listOf } from '../pbx/compare/difference.js';
import { mailboxesOf, type Site } from '../pbx/compare/site.js';
import { unwrittenMailboxes } from '../pbx/console.js';
import { isTrue } from '../pbx/files/ini.js';
import { isDiallable, isPlaceholder, refusesEveryPin } from '../pbx/files/placeholder-pin.js';
import { isVmgateMapping } from '../pbx/files/realtime.js';
import { type MailboxOption, optionOf, parseOptions } from '../pbx/files/voicemail.js';
import { type Finding, fault, good } from './finding.js';

/** Asterisk takes a file or a table whole or not at all, so some of their mailboxes are enough. */
const SAMPLE = 200;

interface Defined extends Mailbox {
  readonly options: readonly MailboxOption[];
  /** The comparison speaks of these. */
  readonly isCompared?: boolean;
  readonly password?: string | null;
}

const namesOf = (mailboxes: readonly Mailbox[]): string => listOf(mailboxes.map(nameOf));

const sampleOf = <T>(all: readonly T[]): T[] => all.filter((_, index) => index % Math.ceil(all.length / SAMPLE) === 0);

/** Those that the site defines itself. */
async function definedBy(pbx: Site): Promise<Defined[]> {
  const compared = mailboxesOf(pbx)
    .filter(({ shadowedBy }) => !shadowedBy)
    .map((each) => ({ ...each, isCompared: true }));
  return [...compared, ...(await unwrittenMailboxes(pbx.asterisk, compared)).map((each) => ({ ...each, options: [] }))];
}

export async function checkMailboxes(
  probe: Probe,
  comparison: Comparison | null,
  { mailboxes: users, allowExits }: { mailboxes: readonly UserMailbox[] | null; allowExits: boolean },
): Promise<Finding[]> {
  const pbx = comparison?.site;
  const defined = pbx ? await definedBy(pbx) : [];
  const compared = comparison?.state.users.filter(({ inPbx }) => inPbx) ?? [];
  const accountedFor = new Set([...defined, ...compared].map(keyOf));
  const others = (users ?? []).filter((user) => !accountedFor.has(keyOf(user)));
  const isOffered = ({ inPbx }: UserMailbox): boolean => !inPbx && (pbx?.mappings.some(isVmgateMapping) ?? true);
  const offered = others.filter(isOffered);
  const tried: Mailbox[] = [
    ...sampleOf(defined.filter(({ isCompared, password }) => isCompared && isPlaceholder(password ?? ''))),
    ...defined.filter(({ isCompared }) => !isCompared),
    ...sampleOf(offered),
    ...others.filter((user) => !isOffered(user)),
  ];

  const [missing, diallable, changeable]: [Mailbox[], Mailbox[], Mailbox[]] = [[], [], []];
  for (const mailbox of tried) {
    const password = await probe.evaluate(`VM_INFO(${nameOf(mailbox)},password)`);
    if (!password && (await probe.evaluate(`VM_INFO(${nameOf(mailbox)},exists)`)) !== '1') missing.push(mailbox);
    else if (isDiallable(password)) diallable.push(mailbox);
    else if (!password.startsWith('-')) changeable.push(mailbox);
  }
  const refusesNewPins = pbx && refusesEveryPin(pbx.voicemail.ini);
  const userKeys = new Set(users?.map(keyOf));
  const strangers = users ? defined.filter((each) => !each.isCompared && !userKeys.has(keyOf(each))) : [];
  const reload = 'Run "voicemail reload" at the Asterisk console, and "vmgate adopt" if that does not mend it.';

  const kinds: [readonly Mailbox[], string, string][] = [
    [
      missing,
      'Asterisk cannot find these mailboxes',
      'Add each to voicemail.conf and run "voicemail reload", or remove its user. If they come from vmgate\'s database, check res_pgsql.conf.',
    ],
    [diallable, 'these mailboxes have a PIN in Asterisk that can be dialled, or none at all', reload],
    [refusesNewPins ? [] : changeable, 'option 0, 5 would write a plain PIN for these mailboxes', reload],
    [strangers, 'these mailboxes have no user in vmgate, so nobody can open them', 'Import them.'],
  ];
  const faults = kinds.flatMap(([which, what, fix]) =>
    which.length > 0 ? [fault('mailboxes', `${what}: ${namesOf(which)}`, fix)] : [],
  );
  const fromVmgate = offered.map((user) => ({ ...user, options: parseOptions(user.options) }));
  return [
    ...(faults.length > 0
      ? faults
      : [good('mailboxes', `Asterisk finds all ${tried.length} that were tried, and has no PIN for them`)]),
    ...(pbx ? checkExits(pbx, [...defined, ...fromVmgate], allowExits) : []),
  ];
}

/** Whoever learns one PIN can place calls through these, at the site's expense. */
function checkExits({ voicemail: { ini } }: Site, mailboxes: readonly Defined[], allowed: boolean): Finding[] {
  // An empty dialout, callback or exitcontext does not turn off the one in [general].
  const contextFor = (name: string, { options }: Defined): string =>
    optionOf(ini, options, name) || optionOf(ini, [], name);
  const exits: Record<string, (mailbox: Defined) => string> = {
    dialout: (mailbox) => contextFor('dialout', mailbox),
    callback: (mailbox) => contextFor('callback', mailbox),
    'operator, with exitcontext': (mailbox) =>
      isTrue(optionOf(ini, mailbox.options, 'operator')) ? contextFor('exitcontext', mailbox) : '',
  };
  const findings = Object.entries(exits).flatMap(([name, leadsTo]) => {
    const open = mailboxes.filter(leadsTo);
    const which = open.length === mailboxes.length && open.length > 1 ? 'every mailbox' : namesOf(open);
    const detail = `${name} lets a caller out of ${which} into the context ${[...new Set(open.map(leadsTo))].join(', ')}`;
    const fix =
      'Remove the option from voicemail.conf, in [general] too. If the site means to have it, add --allow-exits.';
    return open.length === 0 ? [] : [allowed ? good('exits', detail) : fault('exits', detail, fix)];
  });
  return findings.length > 0 ? findings : [good('exits', 'no mailbox can dial out')];
}
