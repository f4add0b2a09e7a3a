/** Carries out a plan, step by step. If a step fails, those before it are taken back. */
import { existsSync } from 'node:fs';
import { changesIn } from '../compare/difference.js';
import { asterisksOwn } from '../compare/site.js';
import { ChangedMeanwhile, Disk } from '../files/disk.js';
import type { Stage } from '../files/draft.js';
import { copyPrompts } from '../files/prompt-files.js';
import { reloadConnection, reloadDialplan, reloadMailboxes } from '../reload.js';
import { pinsIn } from '../table/passwords.js';
import { takeOutOfTable } from '../table/take-out.js';
import { Backup } from './backup.js';
import type { Adopter, AdoptionPlan, AdoptionProgress } from './plan.js';
import { proveConnection, proveDialplan, proveMailboxes } from './prove.js';
import { applyUndo, planUndo } from './undo.js';
import { undoTable } from './undo-table.js';

/** Resolves to the backup's folder. */
export async function applyPlan(
  plan: AdoptionPlan,
  users: Adopter,
  { signal, done }: AdoptionProgress,
): Promise<string> {
  const { asterisk, draft, folders } = plan.site;
  const requireUnchanged = (files?: readonly string[]): void => {
    signal.throwIfAborted();
    const stale = draft.firstStale(files);
    if (stale) throw new ChangedMeanwhile(stale);
  };
  requireUnchanged();
  const promptFolder = plan.promptFolder && !existsSync(plan.promptFolder) ? plan.promptFolder : null;
  const rows = pinsIn(plan.users.rows);
  const backup = Backup.make(folders.config, draft, { rows, promptFolder, recordingFolder: plan.recordingFolder });
  done(`Backed up to ${backup.path}.`);

  const disk = new Disk(asterisksOwn(folders));
  const written = new Map<string, Buffer>();
  const write = async (stage: Stage): Promise<boolean> => {
    const files = draft.render(stage);
    signal.throwIfAborted();
    for (const [file, bytes] of files) {
      // A user may have changed their PIN in the mailbox just now.
      disk.put(file, bytes, written.get(file) ?? draft.bytesBefore(file));
      written.set(file, bytes);
    }
    await reloadConnection(asterisk, [...files.keys()]);
    return files.size > 0;
  };

  let hasReachedTable = false;
  let takeBack = async (): Promise<void> => {};
  try {
    if (plan.promptFolder) copyPrompts(disk, plan.promptFolder);
    if (plan.recordingFolder) disk.makeFolder(plan.recordingFolder, 0o750);
    const connected = await write('connect');
    for (const name of plan.modulesToLoad) await asterisk(`module load ${name}`);
    if (connected) await reloadDialplan(asterisk);
    await proveConnection(plan, users, { signal, done });
    done(
      'The vmgate server answers through Asterisk, its prompts play, a recording works, and a test call reaches a mailbox.',
    );

    requireUnchanged(plan.site.voicemail.ini.files);
    if (plan.setsUpRealtime) await users.admitAsterisk();
    const [changes, rules] = [plan.users.changes, changesIn(plan.differences)];
    if (changes) {
      const putBack = await users.remember(changes, rules);
      await users.apply(changes, rules);
      takeBack = putBack;
    }
    if (plan.users.blanked.length + rows.length > 0) done('Imported the PINs.');

    if ((await write('dialplan')) || plan.needsReload) await reloadDialplan(asterisk);
    await proveDialplan(plan);
    done('Sign-in now goes through vmgate.');

    if ((await write('mailboxes')) || plan.users.blanked.length > 0)
      await reloadMailboxes(asterisk, { disk, folder: folders.config });
    await proveMailboxes(plan);
    await users.pinsAreGone(plan.users.blanked);
    if (plan.users.blanked.length > 0) done("Took the PINs out of Asterisk's files.");

    hasReachedTable = rows.length > 0;
    await takeOutOfTable(plan.site, plan.users.rows, users, signal);
    if (hasReachedTable) done('Took the PINs out of the table.');
    return backup.path;
  } catch (error) {
    const cause = signal.aborted ? 'interrupted' : (error as Error).message;
    const faults = await rollBack(plan, backup, { written, hasReachedTable }, takeBack);
    const outcome =
      faults.length === 0
        ? 'Everything has been put back as it was.'
        : `Putting things back failed too (${faults.join('; ')}). Run "vmgate adopt --undo".`;
    throw new Error(`${cause.replace(/\.$/, '')}.\n${outcome}`);
  }
}

/** Resolves to what went wrong in doing so. Modules stay loaded, as unloading ARI's can crash Asterisk. */
async function rollBack(
  { site }: AdoptionPlan,
  backup: Backup,
  { written, hasReachedTable }: { readonly written: ReadonlyMap<string, Buffer>; readonly hasReachedTable: boolean },
  takeBack: () => Promise<void>,
): Promise<string[]> {
  try {
    if (hasReachedTable) await undoTable(site.folders.config, [backup], site.asterisk);
    await applyUndo(planUndo(site.folders.config, [backup], written), site.asterisk);
    // Only now: while the dialplan leads to vmgate, its users must be there.
    await takeBack();
    backup.remove();
    return [];
  } catch (error) {
    return [(error as Error).message];
  }
}
