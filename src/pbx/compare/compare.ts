/** Works out all that adopting a site would change. It touches nothing. */
import { nameOf } from '../../call/line.js';
import { contextsNamedIn, realtimeMailboxes, unwrittenMailboxes, whyNoVoicemail } from '../console.js';
import { isVmgates } from '../files/dialplan.js';
import { isDiallable } from '../files/placeholder-pin.js';
import { howToBlank, howToExport, ownMailboxTable } from '../files/realtime.js';
import { at, type Remark } from '../files/remarks.js';
import type { SiteMailbox } from '../files/voicemail.js';
import type { Bypass } from './bypasses.js';
import { readCallFiles } from './call-files.js';
import { type AriConnection, type ConnectionPlan, planConnection } from './connection.js';
import { planDialplan, type RequirePin } from './dialplan.js';
import { changesIn, type Difference } from './difference.js';
import { hasVmgatesRealtime, planPins, planRealtime, whyNoRealtime } from './pins.js';
import { agiServers } from './scripts.js';
import { compareSettings } from './settings.js';
import type { Site } from './site.js';
import type { ImportPreview, Users } from './users.js';

export interface AdoptionPlan extends ConnectionPlan {
  readonly site: Site;
  readonly connection: AriConnection;
  readonly users: ImportPreview;
  /** The mailboxes that vmgate will guard. */
  readonly mailboxes: readonly SiteMailbox[];
  /** Between Asterisk's sign-in settings and vmgate's. */
  readonly differences: readonly Difference[];
  readonly setsUpRealtime: boolean;
  readonly warnings: readonly Remark[];
  /** The ways round vmgate that the administrator must close. */
  readonly bypasses: readonly Bypass[];
  /** What else the administrator has to know or do. */
  readonly notes: readonly string[];
}

export interface Choices {
  readonly requirePin: RequirePin;
  /** Go on without the mailboxes that cannot be imported. */
  readonly skipBadMailboxes: boolean;
}

export async function planAdoption(
  site: Site,
  connection: AriConnection,
  users: Users,
  choices: Choices,
): Promise<AdoptionPlan> {
  const connecting = planConnection(site, connection);
  const { obstacles } = connecting;
  const notes: string[] = [];
  const noVoicemail = await whyNoVoicemail(site.asterisk);
  if (noVoicemail) obstacles.push(noVoicemail);
  obstacles.push(
    ...site.remarks.errors.map((error) => `${at(error)}: ${error.message}, so Asterisk could not reload its dialplan.`),
  );
  for (const { family, ...place } of site.mappings.filter((mapping) =>
    /^(extensions|voicemail|users)\.conf$/.test(mapping.family),
  ))
    obstacles.push(
      `${at(place)} keeps ${family} in a database, where vmgate cannot change it. Adopt this site by hand, as docs/adopting.md describes.`,
    );

  const isAdopted =
    site.loaded.priorities.some(isVmgates) &&
    site.loaded.priorities.some(
      (each) => !isVmgates(each) && /\bvmgate-(login|voicemailmain|authenticate)\b/.test(each.call),
    );
  const preview = await users.previewImport(site.path('voicemail.conf'), site.folders.spool, !isAdopted);
  const bad = new Set(preview.errors.map(at));
  const isLeft = (mailbox: SiteMailbox): boolean => bad.has(at(mailbox.shadowedBy ?? mailbox));
  const places = new Set(site.voicemail.mailboxes.map(at));
  for (const error of preview.errors) {
    const canSkip = places.has(at(error));
    if (canSkip && choices.skipBadMailboxes)
      notes.push(`${at(error)}: ${error.message}. It will take messages, but not open by phone.`);
    else
      obstacles.push(
        `${at(error)}: ${error.message}.${canSkip ? ' To go on without it, add --skip-bad-mailboxes.' : ''}`,
      );
  }
  const mailboxes = site.voicemail.mailboxes.filter((mailbox) => !isLeft(mailbox));
  planPins(site, mailboxes);
  await checkUnwritten(site, users, choices.skipBadMailboxes ? notes : obstacles);
  await checkOwnTable(site, users, choices, obstacles, notes);

  const login = hasVmgatesRealtime(site) ? null : await realtimeLogin(site, users, notes);
  if (login) planRealtime(site, login);
  const { bypasses, ignoredOptions } = await planDialplan(site, choices.requirePin);
  notes.push(...ignoredOptions.map(({ where, what, fix }) => `${where}: ${what}. ${fix}`));
  for (const server of agiServers(site.loaded))
    notes.push(
      `vmgate cannot see what ${server} runs. If that is VoiceMailMain, have it send GOSUB vmgate-voicemailmain mailbox 1 MAILBOX.`,
    );

  const warnings = [
    ...preview.warnings,
    ...site.remarks.warnings.filter(({ message }) => /#exec|never closed/.test(message)),
  ];
  const inUse = mailboxes.filter(({ shadowedBy }) => !shadowedBy);
  return {
    ...connecting,
    site,
    connection,
    users: preview,
    mailboxes: inUse,
    differences: compareSettings({ ...site, callFiles: readCallFiles(site.folders.spool) }, await users.state()),
    setsUpRealtime: login !== null,
    warnings,
    bypasses,
    notes,
  };
}

const LEND_CREATEROLE =
  'Or let it make that login: as a superuser, run "ALTER ROLE ... CREATEROLE" on the user in DATABASE_URL, ' +
  'run "vmgate adopt" again, and take the right back with NOCREATEROLE.';

async function realtimeLogin(site: Site, users: Users, notes: string[]): ReturnType<Users['realtimeLogin']> {
  const why = whyNoRealtime(site);
  const login = why ? null : await users.realtimeLogin();
  const where = site.isFreePbx
    ? 'in FreePBX'
    : ownMailboxTable(site.mappings)
      ? 'to your table, and import it'
      : 'to voicemail.conf';
  if (!login)
    notes.push(
      `A user who is added only in vmgate will have no mailbox, because ${why ?? 'Asterisk cannot be given a login to the database'}. ` +
        `Add each new mailbox ${where}, then run "vmgate adopt" again.${why ? '' : ` ${LEND_CREATEROLE}`}`,
    );
  return login;
}

async function checkUnwritten(site: Site, users: Users, remarks: string[]): Promise<void> {
  const unwritten = await unwrittenMailboxes(site.asterisk, [
    ...site.voicemail.mailboxes,
    ...(await users.mailboxes()),
  ]);
  if (unwritten.length > 0)
    remarks.push(
      `Asterisk has mailboxes that are not in its files, and that would no longer open: ${unwritten.map(nameOf).join(', ')}. ` +
        'If they come from #exec, import what it prints as a voicemail.conf. If you have just deleted them, run "voicemail reload".',
    );
}

/** vmgate never writes to a site's own table, so its mailboxes must have been imported already. */
async function checkOwnTable(
  site: Site,
  users: Users,
  choices: Choices,
  obstacles: string[],
  notes: string[],
): Promise<void> {
  const table = ownMailboxTable(site.mappings);
  if (!table) return;
  const known = await users.mailboxes();
  const contexts = ['default', ...contextsNamedIn(site.loaded), ...known.map(({ context }) => context)];
  const rows = await realtimeMailboxes(site.asterisk, contexts);
  const names = new Set([...known, ...site.voicemail.mailboxes].map((each) => nameOf(each).toLowerCase()));
  const strangers = rows.map(nameOf).filter((name) => !names.has(name.toLowerCase()));
  const blanking = `take the PINs out of the table with: ${howToBlank(table)}`;
  if (strangers.length > 0 || (known.length === 0 && site.voicemail.mailboxes.length === 0)) {
    const which = strangers.length > 0 ? `These mailboxes have no user in vmgate: ${strangers.join(', ')}.\n` : '';
    const list = choices.skipBadMailboxes && known.length > 0 ? notes : obstacles;
    list.push(`${which}${howToExport(table)}\nThen run "vmgate adopt" again, and afterwards ${blanking}`);
  } else if (rows.some(({ columns }) => isDiallable(columns.get('password') ?? ''))) {
    notes.push(`Once this is done, back up ${table.table}, and ${blanking}`);
  }
}

export const changesNothing = (plan: AdoptionPlan): boolean =>
  plan.site.draft.files.length + plan.modulesToLoad.length + plan.users.summary.length === 0 &&
  changesIn(plan.differences).length === 0 &&
  !plan.promptFolder &&
  !plan.recordingFolder;
