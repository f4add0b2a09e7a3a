/** Carries out a plan, step by step. If a step fails, those before it are taken back. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { AdoptionPlan } from '../compare/compare.js';
import { changesIn } from '../compare/difference.js';
import type { Users } from '../compare/users.js';
import { copyPrompts, makeFolder, putFile } from '../files/disk.js';
import type { Stage } from '../files/draft.js';
import { reloadConnection, reloadDialplan, reloadMailboxes } from '../reload.js';
import { Backup } from './backup.js';
import { proveConnection, proveDialplan, proveMailboxes } from './prove.js';
import { applyUndo, planUndo } from './undo.js';

export interface AdoptionProgress {
  readonly signal: AbortSignal;
  /** Is told of each step that has been done. */
  done(step: string): void;
}

/** Resolves to the backup's folder. */
export async function applyPlan(plan: AdoptionPlan, users: Users, { signal, done }: AdoptionProgress): Promise<string> {
  const { asterisk, draft, folders } = plan.site;
  const requireUnchanged = (files?: readonly string[]): void => {
    signal.throwIfAborted();
    const stale = draft.firstStale(files);
    if (stale) throw new Error(`${stale} was changed meanwhile; run this again`);
  };
  requireUnchanged();
  const promptFolder = plan.promptFolder && !existsSync(plan.promptFolder) ? plan.promptFolder : null;
  const backup = Backup.make(folders.config, draft, { promptFolder, recordingFolder: plan.recordingFolder });
  done(`Backed up to ${backup.path}.`);

  const asterisksOwn = [join(folders.spool, 'voicemail'), folders.spool].find(existsSync) ?? folders.config;
  const written = new Map<string, Buffer>();
  const write = async (stage: Stage): Promise<boolean> => {
    const files = draft.render(stage);
    // A user may have changed their PIN in the mailbox just now.
    requireUnchanged([...files.keys()].filter((file) => !written.has(file)));
    for (const [file, bytes] of files) {
      putFile(file, bytes, asterisksOwn);
      written.set(file, bytes);
    }
    await reloadConnection(asterisk, [...files.keys()]);
    return files.size > 0;
  };

  const takeBacks: (() => Promise<void>)[] = [];
  try {
    if (plan.promptFolder) copyPrompts(plan.promptFolder);
    if (plan.recordingFolder) makeFolder(plan.recordingFolder, asterisksOwn);
    const connected = await write('connect');
    for (const name of plan.modulesToLoad) await asterisk(`module load ${name}`);
    if (connected) await reloadDialplan(asterisk);
    await proveConnection(plan, users, signal);
    done(
      'The vmgate server answers through Asterisk, its prompts play, a recording works, and a test call reaches a mailbox.',
    );

    requireUnchanged(plan.site.voicemail.ini.files);
    if (plan.setsUpRealtime) await users.admitAsterisk();
    takeBacks.unshift(await users.import());
    // After the import, as a longer minimum applies only to the next PIN, in Asterisk too.
    takeBacks.unshift(await users.carryOver(changesIn(plan.differences)));
    done('Imported the PINs.');

    if (await write('dialplan')) await reloadDialplan(asterisk);
    await proveDialplan(plan);
    done('Sign-in now goes through vmgate.');

    if (await write('mailboxes')) await reloadMailboxes(asterisk, folders.config);
    await proveMailboxes(plan);
    done("Took the PINs out of Asterisk's files.");
    return backup.path;
  } catch (error) {
    const cause = signal.aborted ? 'interrupted' : (error as Error).message;
    const faults = await rollBack(plan, backup, written, takeBacks);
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
  written: ReadonlyMap<string, Buffer>,
  takeBacks: readonly (() => Promise<void>)[],
): Promise<string[]> {
  try {
    await applyUndo(planUndo(site.folders.config, [backup], written), site.asterisk);
    // Only now: while the dialplan leads to vmgate, its users must be there.
    for (const takeBack of takeBacks) await takeBack();
    backup.remove();
    return [];
  } catch (error) {
    return [(error as Error).message];
  }
}
