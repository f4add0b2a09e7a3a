/** Holds Asterisk's mailboxes against vmgate's users, and looks for what is left open in them. */
import type { UserMailbox } from '../admin/users.js';
import type { Probe } from '../ari/inspection.js';
import { type Mailbox, nameOf } from '../call/line.js';
import { contextsNamedIn, realtimeMailboxes, unwrittenMailboxes } from '../pbx/console.js';
import { isTrue } from '../pbx/files/ini.js';
import { isDiallable, refusesEveryPin } from '../pbx/files/placeholder-pin.js';
import { howToBlank, isVmgateMapping, ownMailboxTable } from '../pbx/files/realtime.js';
import { isExample, type MailboxOption, optionOf, parseOptions } from '../pbx/files/voicemail.js';
import { type Finding, fault, good } from './finding.js';
import type { LocalPbx } from './local-pbx.js';

/** vmgate's own view gives all its mailboxes the same placeholder, so some of them are enough. */
const SAMPLE = 200;

interface Defined extends Mailbox {
  readonly options: readonly MailboxOption[];
  readonly isExample?: boolean;
}

const keyOf = (mailbox: Mailbox): string => nameOf(mailbox).toLowerCase();
const listOf = (mailboxes: readonly Mailbox[]): string => mailboxes.map(nameOf).join(', ');

/** Those that the site defines itself: in its files, and in a table of its own. */
async function definedBy(pbx: LocalPbx, users: readonly Mailbox[]): Promise<Defined[]> {
  const inFiles = pbx.voicemail.mailboxes
    .filter(({ shadowedBy }) => !shadowedBy)
    .map((each) => ({ ...each, isExample: isExample(each) }));
  const contexts = ['default', ...contextsNamedIn(pbx.dialplan), ...users.map(({ context }) => context)];
  const rows = ownMailboxTable(pbx.mappings) ? await realtimeMailboxes(pbx.asterisk, contexts) : [];
  return [
    ...inFiles,
    ...(await unwrittenMailboxes(pbx.asterisk, inFiles)).map((each) => ({ ...each, options: [] })),
    ...rows.map((row) => ({ ...row, options: [...row.columns, ...parseOptions(row.columns.get('options') ?? '')] })),
  ];
}

export async function checkMailboxes(
  probe: Probe,
  pbx: LocalPbx | null,
  { mailboxes: users, allowExits }: { mailboxes: readonly UserMailbox[] | null; allowExits: boolean },
): Promise<Finding[]> {
  const defined = pbx ? await definedBy(pbx, users ?? []) : [];
  const definedKeys = new Set(defined.map(keyOf));
  const others = (users ?? []).filter((user) => !definedKeys.has(keyOf(user)));
  const offered = others.filter(({ inPbx }) => !inPbx && (pbx?.mappings.some(isVmgateMapping) ?? true));
  const step = Math.ceil(offered.length / SAMPLE);
  const unsampled = new Set(offered.filter((_, index) => index % step !== 0));
  const tried: Mailbox[] = [...defined, ...others.filter((user) => !unsampled.has(user))];

  const [missing, diallable, changeable]: [Mailbox[], Mailbox[], Mailbox[]] = [[], [], []];
  for (const mailbox of tried) {
    const password = await probe.evaluate(`VM_INFO(${nameOf(mailbox)},password)`);
    if (!password && (await probe.evaluate(`VM_INFO(${nameOf(mailbox)},exists)`)) !== '1') missing.push(mailbox);
    else if (isDiallable(password)) diallable.push(mailbox);
    else if (!password.startsWith('-')) changeable.push(mailbox);
  }
  const refusesNewPins = pbx && refusesEveryPin(pbx.voicemail.ini);
  const userKeys = new Set(users?.map(keyOf));
  const strangers = users ? defined.filter((each) => !each.isExample && !userKeys.has(keyOf(each))) : [];
  const table = pbx && ownMailboxTable(pbx.mappings);
  const adopt = 'Run "vmgate adopt".';

  const kinds: [readonly Mailbox[], string, string][] = [
    [
      missing,
      'Asterisk cannot find these mailboxes',
      'Add each to voicemail.conf and run "vmgate adopt", or remove its user. If they come from vmgate\'s database, check res_pgsql.conf.',
    ],
    [
      diallable,
      'these mailboxes have a PIN in Asterisk that can be dialled, or none at all',
      table ? `${adopt} For those in your table: ${howToBlank(table)}` : adopt,
    ],
    [refusesNewPins ? [] : changeable, 'option 0, 5 would write a plain PIN for these mailboxes', adopt],
    [strangers, 'these mailboxes have no user in vmgate, so nobody can open them', adopt],
  ];
  const faults = kinds.flatMap(([which, what, fix]) =>
    which.length > 0 ? [fault('mailboxes', `${what}: ${listOf(which)}`, fix)] : [],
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
function checkExits({ voicemail: { ini } }: LocalPbx, mailboxes: readonly Defined[], allowed: boolean): Finding[] {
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
    const which = open.length === mailboxes.length && open.length > 1 ? 'every mailbox' : listOf(open);
    const detail = `${name} lets a caller out of ${which} into the context ${[...new Set(open.map(leadsTo))].join(', ')}`;
    const fix =
      'Remove the option from voicemail.conf, in [general] too. If the site means to have it, add --allow-exits.';
    return open.length === 0 ? [] : [allowed ? good('exits', detail) : fault('exits', detail, fix)];
  });
  return findings.length > 0 ? findings : [good('exits', 'no mailbox can dial out')];
}
