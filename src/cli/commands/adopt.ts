import { existsSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { allMailboxes } from '../../admin/users.js';
import type { CredentialContext } from '../../auth/context.js';
import { AdoptionImport } from '../../bulk/adoption.js';
import { carryOver, loadVmgateState } from '../../bulk/carry-over.js';
import { applyPlan } from '../../pbx/adopt/apply.js';
import { Backup } from '../../pbx/adopt/backup.js';
import { diffOf } from '../../pbx/adopt/diff.js';
import { applyUndo, planUndo } from '../../pbx/adopt/undo.js';
import { type AdoptionPlan, changesNothing, planAdoption } from '../../pbx/compare/compare.js';
import { type Difference, remedyFor } from '../../pbx/compare/difference.js';
import { foldersOfSite, survey } from '../../pbx/compare/site.js';
import type { Users } from '../../pbx/compare/users.js';
import type { AsteriskCli } from '../../pbx/console.js';
import { databaseValues } from '../../pbx/files/shipped-config.js';
import { admitAsterisk, chooseAsteriskLogin, mayAdmitAsterisk } from '../../postgres/asterisk-login.js';
import type { Database } from '../../postgres/database.js';
import { pendingMigrations } from '../../postgres/migrate.js';
import { installationProof } from '../../postgres/peppers.js';
import { ARI, ariServers } from '../../settings/connections.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { findOnPath, run } from '../../standalone/program.js';
import { OneTimePinsFile } from '../one-time-pins.js';
import { printable, printRemarks, progressPrinter } from '../output.js';
import { Questions } from '../questions.js';
import { stopSignal } from '../signals.js';
import { COMMAND_LINE, withCredentials } from '../stores.js';

interface Options {
  readonly dryRun?: boolean;
  readonly yes?: boolean;
  readonly undo?: boolean;
  readonly optionS?: 'keep' | 'pin';
  readonly skipBadMailboxes?: boolean;
  readonly app?: readonly string[];
  readonly pins?: string;
}

const COMMAND_MS = 60_000;
const say = (...lines: string[]): void =>
  console.log(
    lines.flatMap((line) => line.split('\n').map((each) => printable(each.replaceAll('\t', ' ')))).join('\n'),
  );

export async function adopt(given: string, options: Options): Promise<void> {
  if (!existsSync(join(given, 'voicemail.conf')))
    throw new Error(`${given} has no voicemail.conf; name Asterisk's configuration folder`);
  const folder = realpathSync(given);
  const questions = new Questions();
  try {
    if (options.undo) await undo(folder, options, questions);
    else await withCredentials((auth, database) => adoptSite(folder, options, questions, auth, database));
  } finally {
    questions.close();
  }
}

function consoleOf(folder: string): AsteriskCli {
  const config = join(folder, 'asterisk.conf');
  return async (command) => {
    const program = findOnPath('asterisk');
    if (!program) throw new Error('there is no asterisk on the PATH; run this on the PBX itself');
    const choice = existsSync(config) ? ['-C', config] : [];
    return run({ command: [program, ...choice, '-rx', command] }, AbortSignal.timeout(COMMAND_MS)).catch(
      (error: Error) => {
        throw new Error(`Asterisk did not take "${command}". Is it running, and are you root? ${error.message}`);
      },
    );
  };
}

async function confirmed({ dryRun, yes }: Options, questions: Questions): Promise<boolean> {
  if (dryRun) say('This was a dry run: nothing was changed.');
  else if (!yes && !(await questions.choose('Go ahead? [y/N]', ['yes'])))
    throw new Error('nothing was changed. Answer y, or add --yes.');
  return !dryRun;
}

async function adoptSite(
  folder: string,
  options: Options,
  questions: Questions,
  auth: CredentialContext,
  database: Database,
): Promise<void> {
  const settings = readSettings(environment(), ['DATABASE_URL', 'SPEECH_ENGINE', ...ARI]);
  const [ari, ...others] = ariServers(settings);
  if (!ari || others.length > 0)
    throw new Error('ARI_URL names several Asterisks; for this command, set it to this one alone');
  if ((await pendingMigrations(database)).length > 0)
    throw new Error('the database is not up to date; run "vmgate migrate"');
  const pins = new OneTimePinsFile(options.dryRun ? undefined : options.pins);
  const users = usersIn(database, auth, settings.DATABASE_URL, pins);

  const undecided: string[] = [];
  const requirePin = async (where: string, call: string): Promise<boolean> => {
    const question = printable(`${where} opens a mailbox without a PIN: ${call}`);
    const isAsked = !options.optionS && !options.dryRun && !options.yes;
    const choice = isAsked
      ? await questions.choose(`${question}\nKeep that, or ask for the PIN there? [keep/pin]`, ['keep', 'pin'])
      : options.optionS;
    if (!choice) undecided.push(question);
    return choice === 'pin';
  };
  const connection = {
    ari,
    app: settings.ARI_APP,
    apps: options.app,
    replaced: settings.PROMPT_SOUNDS,
    listens: settings.SPEECH_ENGINE !== undefined,
  };
  const site = await survey(consoleOf(folder), folder);
  const plan = await planAdoption(site, connection, users, {
    requirePin,
    skipBadMailboxes: options.skipBadMailboxes ?? false,
  });
  describe(plan);

  const choose = `${undecided.join('\n')}\nOption s lets the dialplan vouch for a caller. Add --option-s keep to allow that, or --option-s pin to ask for the PIN.`;
  if (undecided.length > 0 && options.dryRun) say(choose, '');
  const obstacles = [...plan.obstacles, ...(undecided.length > 0 && !options.dryRun ? [choose] : [])];
  if (obstacles.length > 0)
    throw new Error(
      ['nothing was changed, because:', ...obstacles.flatMap((each) => each.split('\n').map(printable))].join('\n  '),
    );
  if (changesNothing(plan)) return say('This site is already adopted: there is nothing to change.');
  if (!(await confirmed(options, questions))) return;

  await applyPlan(plan, users, { signal: stopSignal(), done: say }).catch((error: unknown) => {
    if (pins.path && !(error as Error).message.includes('--undo')) rmSync(pins.path);
    throw error;
  });
  if (pins.path) say(`One-time PINs are in ${pins.path}. Hand them out, then delete it.`);
  say(
    `\nDone. Now ${plan.bypasses.length > 0 || plan.differences.some(({ is }) => is === 'named') ? 'change the lines that are listed above, and ' : ''}run "vmgate doctor".`,
    `"vmgate adopt --undo" goes back. It needs ${Backup.folderFor(folder)}, which holds the old PINs: delete that once you are sure.`,
  );
}

function usersIn(
  database: Database,
  { hasher, keyring }: CredentialContext,
  url: string,
  pins: OneTimePinsFile,
): Users {
  const importing = new AdoptionImport(database, hasher, {
    origin: COMMAND_LINE,
    deliver: pins.write,
    onProgress: progressPrinter(),
  });
  const login = () => chooseAsteriskLogin(database, url, keyring);
  return {
    mailboxes: () => allMailboxes(database),
    previewImport: (...args) => importing.preview(...args),
    import: () => importing.import(),
    state: () => loadVmgateState(database),
    carryOver: (changes) => carryOver(database, COMMAND_LINE, changes),
    realtimeLogin: async () => {
      const chosen = await login();
      return (await mayAdmitAsterisk(database, chosen)) ? databaseValues(url, chosen) : null;
    },
    admitAsterisk: async () => admitAsterisk(database, await login()),
    proof: (challenge) => installationProof(database, keyring, challenge),
  };
}

function listed(heading: string, differences: readonly Difference[], is: Difference['is']): string[] {
  const some = differences.filter((difference) => difference.is === is);
  return some.length === 0
    ? []
    : [heading, ...some.map((each) => `  ${each.where}: ${each.what}\n    ${remedyFor(each)}`)];
}

function describe(plan: AdoptionPlan): void {
  printRemarks({ warnings: plan.warnings, errors: [] });
  const paragraphs = [
    diffOf(plan.site.draft),
    [
      ...plan.users.summary,
      ...(plan.modulesToLoad.length > 0 ? [`These modules will be loaded: ${plan.modulesToLoad.join(', ')}.`] : []),
      ...(plan.promptFolder ? [`vmgate's prompts will be copied to ${plan.promptFolder}.`] : []),
      ...(plan.recordingFolder
        ? [`${plan.recordingFolder} will be made, for names and greetings while they are recorded.`]
        : []),
    ],
    plan.bypasses.length === 0
      ? []
      : [
          'vmgate cannot rewrite these. Until you do, no PIN will work there, and any with option s stays open:',
          ...plan.bypasses.map(({ where, what, fix }) => `  ${where}: ${what}\n    ${fix}`),
        ],
    listed('These settings will be carried over:', plan.differences, 'carried'),
    listed('vmgate cannot carry these over:', plan.differences, 'named'),
    plan.notes,
  ];
  for (const lines of paragraphs) if (lines.length > 0) say(...lines, '');
}

/** Needs neither the server nor its stores, so it works when they are down. */
async function undo(folder: string, options: Options, questions: Questions): Promise<void> {
  const backups = Backup.all(folder);
  if (backups.length === 0) throw new Error(`there is nothing to undo: ${Backup.folderFor(folder)} has no backup`);
  const asterisk = consoleOf(folder);
  const isRunning = await asterisk('core show uptime').then(Boolean, () => false);
  if (isRunning) await foldersOfSite(asterisk, folder);

  const plan = planUndo(folder, backups);
  const kept = (file: string): string => (plan.edited.has(file) ? ', keeping the changes made to it since' : '');
  say(...[...plan.files].map(([file, bytes]) => `${bytes ? 'Restore' : 'Remove'} ${file}${kept(file)}`), ...plan.notes);
  say(
    'Each PIN will be as it was when its mailbox was adopted. Users stay in vmgate, and any added only there lose their mailboxes.',
    'If you changed AEL, Lua, AGI or a realtime table by hand, change that back yourself.',
  );
  if (!(await confirmed(options, questions))) return;

  await applyUndo(planUndo(folder, backups), isRunning ? asterisk : null);
  for (const backup of backups) backup.remove();
  if (plan.staysAdopted)
    say('Sign-in still goes through vmgate: no backup covers those lines. Keep the server running.');
  else
    say(
      isRunning
        ? 'Asterisk signs callers in by itself again.'
        : 'The files are restored. Asterisk did not answer, so start or restart it.',
    );
}
