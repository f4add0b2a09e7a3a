import { rmSync } from 'node:fs';
import { chooseOptionS, noteUndone } from '../../admin/pbxs.js';
import type { CredentialContext } from '../../auth/context.js';
import { PbxUsers } from '../../bulk/pbx/pbx-users.js';
import { remember } from '../../bulk/pbx/take-back.js';
import { applyPlan } from '../../pbx/adopt/apply.js';
import { Backup } from '../../pbx/adopt/backup.js';
import { describePlan } from '../../pbx/adopt/describe.js';
import { type Adopter, changesNothing, planAdoption } from '../../pbx/adopt/plan.js';
import { applyUndo, planUndo } from '../../pbx/adopt/undo.js';
import { describeUndoTable, undoTable } from '../../pbx/adopt/undo-table.js';
import { compare } from '../../pbx/compare/compare.js';
import { named } from '../../pbx/compare/difference.js';
import { backupFolderOf, foldersOfSite, pbxName, survey } from '../../pbx/compare/site.js';
import { databaseValues } from '../../pbx/files/shipped-config.js';
import { withSiteLock } from '../../pbx/files/site-lock.js';
import { admitAsterisk, chooseAsteriskLogin, mayAdmitAsterisk } from '../../postgres/asterisk-login.js';
import { Database } from '../../postgres/database.js';
import { pendingMigrations } from '../../postgres/migrate.js';
import { installationProof } from '../../postgres/peppers.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { configFolder, connectionSettings, consoleOf } from '../local-pbx.js';
import { OneTimePinsFile } from '../one-time-pins.js';
import { printable, printRemarks, progressPrinter } from '../output.js';
import { Questions } from '../questions.js';
import { stopSignal } from '../signals.js';
import { startFollower } from '../start-follower.js';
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

const DATABASE_MS = 2000;
const say = (...lines: string[]): void =>
  console.log(
    lines.flatMap((line) => line.split('\n').map((each) => printable(each.replaceAll('\t', ' ')))).join('\n'),
  );

export async function adopt(given: string, options: Options): Promise<void> {
  const folder = configFolder(given);
  const questions = new Questions();
  try {
    if (options.undo) await undo(folder, options, questions);
    else await withCredentials((auth, database) => adoptSite(folder, options, questions, auth, database));
  } finally {
    questions.close();
  }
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
  const connection = connectionSettings(options.app);
  if ((await pendingMigrations(database)).length > 0)
    throw new Error('the database is not up to date; run "vmgate migrate"');
  const pins = new OneTimePinsFile(options.dryRun ? undefined : options.pins);
  const users = adopterFor(pbxName(folder), database, auth, pins);

  const undecided: string[] = [];
  const requirePin = async (where: string, call: string): Promise<boolean> => {
    const question = printable(`${where} opens a mailbox without a PIN: ${call}`);
    const isAsked = !options.dryRun && !options.yes;
    const choice = isAsked
      ? await questions.choose(`${question}\nKeep that, or ask for the PIN there? [keep/pin]`, ['keep', 'pin'])
      : null;
    if (!choice) undecided.push(question);
    return choice === 'pin';
  };
  const site = await survey(consoleOf(folder), folder);
  const stored = await users.state();
  const state = { ...stored, optionS: options.optionS ?? stored.optionS };
  const comparison = await compare(site, state, users, connection, { requirePin, givesPins: true });
  const plan = await planAdoption(comparison, connection, users, options.skipBadMailboxes ?? false);
  printRemarks({ warnings: plan.warnings, errors: [] });
  for (const lines of describePlan(plan)) say(...lines, '');

  const choose = `${undecided.join('\n')}\nOption s lets the dialplan vouch for a caller. Add --option-s keep to allow that, or --option-s pin to ask for the PIN.`;
  if (undecided.length > 0 && options.dryRun) say(choose, '');
  const obstacles = [...plan.obstacles, ...(undecided.length > 0 && !options.dryRun ? [choose] : [])];
  if (obstacles.length > 0)
    throw new Error(
      ['nothing was changed, because:', ...obstacles.flatMap((each) => each.split('\n').map(printable))].join('\n  '),
    );
  const finish = async (): Promise<void> => {
    if (options.optionS) await chooseOptionS(database, pbxName(folder), options.optionS);
    say(await startFollower(database, folder));
  };
  if (changesNothing(plan)) {
    say('This site is already adopted: there is nothing to change.');
    return options.dryRun ? undefined : finish();
  }
  if (!(await confirmed(options, questions))) return;

  const signal = stopSignal();
  await withSiteLock(folder, signal, () => applyPlan(plan, users, { signal, done: say })).catch((error: unknown) => {
    if (pins.path && !(error as Error).message.includes('--undo')) rmSync(pins.path);
    throw error;
  });
  if (pins.path) say(`One-time PINs are in ${pins.path}. Hand them out, then delete it.`);
  say(
    `\nDone. Now ${named(plan.differences).length > 0 ? 'change the lines that are listed above, and ' : ''}run "vmgate doctor".`,
    `"vmgate adopt --undo" goes back. It needs ${backupFolderOf(folder)}, which holds the old PINs: delete that once you are sure.`,
  );
  await finish();
}

const databaseUrl = (): string => readSettings(environment(), ['DATABASE_URL']).DATABASE_URL;

function adopterFor(
  pbx: string,
  database: Database,
  { hasher, keyring }: CredentialContext,
  pins: OneTimePinsFile,
): Adopter {
  const users = new PbxUsers(database, COMMAND_LINE, {
    pbx,
    hasher,
    deliver: pins.write,
    onProgress: progressPrinter(),
  });
  const login = () => chooseAsteriskLogin(database, databaseUrl(), keyring);
  const adopting: Omit<Adopter, keyof PbxUsers> = {
    remember: (changes, rules) => remember(database, COMMAND_LINE, pbx, changes, rules),
    realtimeLogin: async () => {
      const chosen = await login();
      return (await mayAdmitAsterisk(database, chosen)) ? databaseValues(databaseUrl(), chosen) : null;
    },
    admitAsterisk: async () => admitAsterisk(database, await login()),
    proof: (challenge) => installationProof(database, keyring, challenge),
  };
  return Object.assign(users, adopting);
}

/** So that nothing goes on waiting for a follower. One that is running says so by itself. */
async function tellDatabase(folder: string): Promise<void> {
  const database = new Database(databaseUrl(), DATABASE_MS);
  await noteUndone(database, pbxName(folder)).finally(() => database.close());
}

/** Needs neither the server nor its stores, so it works when they are down. */
async function undo(folder: string, options: Options, questions: Questions): Promise<void> {
  const backups = Backup.all(folder);
  if (backups.length === 0) throw new Error(`there is nothing to undo: ${backupFolderOf(folder)} has no backup`);
  const asterisk = consoleOf(folder);
  const isRunning = await asterisk('core show uptime').then(Boolean, () => false);
  if (isRunning) await foldersOfSite(asterisk, folder);

  const plan = planUndo(folder, backups);
  const kept = (file: string): string => (plan.edited.has(file) ? ', keeping the changes made to it since' : '');
  say(...[...plan.files].map(([file, bytes]) => `${bytes ? 'Restore' : 'Remove'} ${file}${kept(file)}`), ...plan.notes);
  say(
    ...describeUndoTable(folder, backups),
    'Each PIN will be as it was when its mailbox was adopted, unless that has changed hands. Users stay in vmgate, and any added only there lose their mailboxes.',
    'If you changed AEL, Lua, AGI or a realtime table by hand, change that back yourself.',
    `${backupFolderOf(folder)} is then deleted.`,
  );
  if (!(await confirmed(options, questions))) return;

  await withSiteLock(folder, stopSignal(), async () => {
    const notes = await undoTable(folder, backups, isRunning ? asterisk : null);
    if (notes.length > 0) say(...notes);
    await applyUndo(planUndo(folder, backups), isRunning ? asterisk : null);
    for (const backup of backups) backup.remove();
  });
  if (!plan.staysAdopted) await tellDatabase(folder).catch(() => {});
  if (plan.staysAdopted)
    say('Sign-in still goes through vmgate: no backup covers those lines. Keep the server running.');
  else
    say(
      isRunning
        ? 'Asterisk signs callers in by itself again.'
        : 'The files are restored. Asterisk did not answer, so start or restart it.',
    );
}
