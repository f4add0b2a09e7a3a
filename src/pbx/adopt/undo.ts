/** Takes back what `vmgate adopt` changed, and keeps whatever else has been changed since. */
import { existsSync, readdirSync, readFileSync, rmdirSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { nameOf } from '../../call/line.js';
import { type AsteriskCli, loadedDialplan } from '../console.js';
import { isVmgates, type Priority, prioritiesOf } from '../files/dialplan.js';
import { Disk } from '../files/disk.js';
import { Draft, decodeExactly, type Edit, sectionsOf } from '../files/draft.js';
import { Ini } from '../files/ini.js';
import { isPlaceholder, PLACEHOLDER } from '../files/placeholder-pin.js';
import { at } from '../files/remarks.js';
import { withoutVmgate } from '../files/sign-in-calls.js';
import { readVoicemail } from '../files/voicemail.js';
import { reloadConnection, reloadDialplan, reloadMailboxes } from '../reload.js';
import type { Backup } from './backup.js';

export interface UndoPlan {
  readonly folder: string;
  readonly backups: readonly Backup[];
  /** What each file is to hold; null if it is to go. */
  readonly files: ReadonlyMap<string, Buffer | null>;
  /** The files that have been edited since. */
  readonly edited: ReadonlySet<string>;
  /** What it cannot put right. */
  readonly notes: readonly string[];
  /** Some lines will still lead to vmgate: they were written by hand, or by a run whose backup has been deleted. */
  readonly staysAdopted: boolean;
}

/** `backups` are newest first. `written` is what a run that failed had written so far. */
export function planUndo(folder: string, backups: readonly Backup[], written?: ReadonlyMap<string, Buffer>): UndoPlan {
  const files = new Map<string, Buffer | null>();
  const edited = new Set<string>();
  for (const backup of backups) {
    const { reassigned } = backup;
    for (const file of backup.run.files.filter((each) => written?.has(each) ?? true)) {
      const now = files.has(file) ? files.get(file) : existsSync(file) ? readFileSync(file) : null;
      const made = backup.run.edits.filter((edit) => edit.file === file);
      const edits = made.filter((edit) => !reassigned.some((key) => holdsPinOf(edit, key)));
      const left = written?.get(file) ?? backup.copyOf('after', file);
      if (made.length === 0 || (now && left?.equals(now) && edits.length === made.length))
        files.set(file, backup.copyOf('before', file));
      else if (now) {
        files.set(file, revertLines(now, edits));
        edited.add(file);
      }
    }
  }
  dropIncludes(folder, files);
  const notes = written ? [] : [...revertLaterCalls(folder, files), ...mailboxesLeftShut(folder, files)];
  const staysAdopted = prioritiesIn(folder, new Draft(files)).some(({ call }) => withoutVmgate(call).length > 0);
  return { folder, backups, files, edited, notes, staysAdopted };
}

/** A section of `users.conf` does not say which context it is in. */
function holdsPinOf({ pin, file, section, after }: Edit, key: string): boolean {
  const [extension, context] = key.split('@');
  if (!pin) return false;
  if (file.toLowerCase().endsWith(`/${context}/${extension}/secret.conf`)) return true;
  const setting = settingOf(after).toLowerCase();
  return setting === 'vmsecret' ? section === extension : section === context && setting === extension;
}

const prioritiesIn = (folder: string, draft: Draft): Priority[] =>
  prioritiesOf(Ini.optional(join(folder, 'extensions.conf'), draft.read)).filter((each) => !isVmgates(each));

/** Asterisk refuses the whole of a file that includes one that is missing, so no such line may stay, however it has been edited. */
function dropIncludes(folder: string, files: Map<string, Buffer | null>): void {
  const going = [...files].flatMap(([file, bytes]) => (bytes ? [] : [basename(file)]));
  const draft = new Draft(files);
  const includers = ['extensions', 'ari', 'extconfig', 'res_pgsql'].flatMap(
    (name) => Ini.optional(join(folder, `${name}.conf`), draft.read).files,
  );
  for (const file of new Set(includers)) {
    const { text, encoding } = decodeExactly(draft.bytesBefore(file) ?? Buffer.alloc(0));
    const kept = text.replace(/^[ \t]*#include[ \t]+["<]?([^\s">;]+).*\n?/gim, (line, name) =>
      going.includes(basename(name)) ? '' : line,
    );
    if (kept !== text) files.set(file, Buffer.from(kept, encoding));
  }
}

/** Asterisk and FreePBX respace a file when they save it. */
const plain = (line: string): string => line.replace(/=>/, '=').replace(/\s+/g, '');
const settingOf = (line: string): string => plain(line).split('=')[0] ?? '';

/** Finds each changed line again, wherever it now is, and gives it what it had before. */
function revertLines(bytes: Buffer, edits: readonly Edit[]): Buffer {
  const { text, encoding } = decodeExactly(bytes);
  const original = text.split('\n');
  const lines: (string | null)[] = [...original];
  const sections = sectionsOf(original);
  const bySetting = new Map<string, number[]>();
  for (const [index, line] of original.entries()) {
    const same = bySetting.get(settingOf(line)) ?? [];
    bySetting.set(settingOf(line), same);
    same.push(index);
  }

  const taken = new Set<number>();
  for (const { before, after, section, pin, stage } of edits.toSorted((a, b) => a.line - b.line)) {
    const candidates = (bySetting.get(settingOf(after)) ?? []).filter((index) => !taken.has(index));
    const isSame = (index: number): boolean => plain(lines[index] ?? '') === plain(after);
    const inSection = candidates.filter((index) => sections[index] === section);
    const hasPlaceholder = (index: number): boolean => Boolean(pin && PLACEHOLDER.test(lines[index] ?? ''));
    const isCall = stage === 'dialplan' && before !== null;
    // Twins may have differed by option s. If one has gone, nothing says which, and they are left to `revertLaterCalls`.
    const twins = (): number =>
      edits.filter((each) => each.section === section && plain(each.after) === plain(after)).length;
    const alike = (): number =>
      original.filter((line, index) => sections[index] === section && plain(line) === plain(after)).length;
    if (isCall && twins() !== alike()) continue;
    // The same line in another section would be another user's vmsecret.
    const elsewhere = isCall || settingOf(after) === 'vmsecret' ? undefined : candidates.find(isSame);
    const index = inSection.find(isSame) ?? inSection.find(hasPlaceholder) ?? elsewhere;
    if (index === undefined) continue;
    taken.add(index);
    lines[index] = pin ? (lines[index]?.replace(PLACEHOLDER, () => pin.was) ?? null) : before;
  }
  return Buffer.from(lines.filter((line) => line !== null).join('\n'), encoding);
}

/** When vmgate's contexts go, the lines that have been written for them since must go back to `app_voicemail` too. */
function revertLaterCalls(folder: string, files: Map<string, Buffer | null>): string[] {
  const draft = new Draft(files);
  const contexts = draft.read(join(folder, 'vmgate-dialplan.conf'));
  if (contexts.includes('[vmgate-voicemailmain]')) return [];
  const notes: string[] = [];
  for (const { call, entry } of prioritiesIn(folder, draft)) {
    const splices = withoutVmgate(call);
    if (splices.length > 0) draft.changeEndOfValue('dialplan', entry, call, splices);
    else if (!contexts && /\bvmgate-\w/.test(call))
      notes.push(`${at(entry)} leads to a context of vmgate's, which will be gone. Change it by hand.`);
  }
  for (const [file, bytes] of draft.render('dialplan')) files.set(file, bytes);
  return notes;
}

function mailboxesLeftShut(folder: string, files: ReadonlyMap<string, Buffer | null>): string[] {
  const { mailboxes } = readVoicemail(join(folder, 'voicemail.conf'), new Draft(files).read);
  const shut = mailboxes.filter(({ password, shadowedBy }) => !shadowedBy && isPlaceholder(password ?? ''));
  return shut.length > 0
    ? [`These mailboxes have no PIN to go back to, so give each one: ${shut.map(nameOf).join(', ')}.`]
    : [];
}

/** `asterisk` is null if it is not running. */
export async function applyUndo(plan: UndoPlan, asterisk: AsteriskCli | null): Promise<void> {
  const { folder, backups, files } = plan;
  // Asterisk would refuse a file that includes one that has gone, so those go last.
  const disk = new Disk(folder);
  for (const [file, bytes] of files) if (bytes) disk.put(file, bytes);
  for (const [file, bytes] of files) if (!bytes) rmSync(file, { force: true });
  for (const { promptFolder, recordingFolder } of backups.map(({ run }) => run)) {
    if (promptFolder) rmSync(promptFolder, { recursive: true, force: true });
    if (recordingFolder && existsSync(recordingFolder) && readdirSync(recordingFolder).length === 0)
      rmdirSync(recordingFolder);
  }
  if (!asterisk || files.size === 0) return;
  const heldPins = backups.some(({ run }) =>
    run.edits.some(({ stage, file }) => stage === 'mailboxes' && files.has(file)),
  );
  if (heldPins) await reloadMailboxes(asterisk, { disk, folder });
  await reloadDialplan(asterisk);
  await reloadConnection(asterisk, [...files.keys()]);
  const { priorities } = await loadedDialplan(asterisk);
  const left =
    !plan.staysAdopted &&
    priorities.find(({ source, call }) => /\.conf:\d+$/.test(source) && withoutVmgate(call).length > 0);
  if (left)
    throw new Error(
      `the files are restored, but Asterisk did not reload its dialplan (${left.source}); its log says why`,
    );
}
