/** All that is known of a site before anything is planned. */
import { existsSync, realpathSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, join } from 'node:path';
import {
  type AsteriskCli,
  type Folders,
  foldersOf,
  type LoadedDialplan,
  type LoadedPriority,
  loadedDialplan,
  runningModules,
} from '../console.js';
import { isVmgates } from '../files/dialplan.js';
import { Draft, type Stage } from '../files/draft.js';
import { Ini } from '../files/ini.js';
import { type Mapping, ownMailboxTable, readMappings } from '../files/realtime.js';
import { noRemarks, type Remarks } from '../files/remarks.js';
import { readVoicemail, type SiteMailbox, type Voicemail } from '../files/voicemail.js';
import { readTable, type Table } from '../table/table.js';

/** On FreePBX, the file that holds vmgate's copies of its extensions. */
export const OVERRIDES = 'vmgate-freepbx.conf';

/** What vmgate knows a PBX by, as several may share its database. */
export const pbxName = (folder: string): string => `${hostname()}:${folder}`;

export const backupFolderOf = (folder: string): string => `${folder}.vmgate-backup`;

export interface Site {
  readonly asterisk: AsteriskCli;
  readonly folders: Folders;
  readonly modules: readonly string[];
  readonly loaded: LoadedDialplan;
  readonly draft: Draft;
  readonly extensions: Ini;
  /** What is wrong with `extensions.conf`. */
  readonly remarks: Remarks;
  readonly voicemail: Voicemail;
  readonly voicemailRemarks: Remarks;
  readonly surveyedAt: number;
  readonly mappings: readonly Mapping[];
  /** Null if the site has no realtime table of mailboxes of its own. */
  readonly table: Table | null;
  readonly isFreePbx: boolean;
  /** A file in the configuration folder. */
  path(name: string): string;
}

/** Throws unless the Asterisk that answers is the one whose configuration is in `folder`. */
export async function foldersOfSite(asterisk: AsteriskCli, folder: string): Promise<Folders> {
  const folders = await foldersOf(asterisk);
  if (!existsSync(folders.config) || realpathSync(folders.config) !== folder)
    throw new Error(`the Asterisk that is running reads ${folders.config}, not ${folder}`);
  return { ...folders, config: folder };
}

export async function survey(asterisk: AsteriskCli, folder: string): Promise<Site> {
  const folders = await foldersOfSite(asterisk, folder);
  const path = (name: string): string => join(folder, name);
  const draft = new Draft();
  const [remarks, voicemailRemarks] = [noRemarks(), noRemarks()];
  const extensions = Ini.optional(path('extensions.conf'), draft.read, remarks);
  const [modules, loaded] = [await runningModules(asterisk), await loadedDialplan(asterisk)];
  const voicemail = readVoicemail(path('voicemail.conf'), draft.read, voicemailRemarks, folders.spool);
  const mappings = readMappings(folder, draft.read);
  const own = ownMailboxTable(mappings);
  return {
    asterisk,
    folders,
    modules,
    loaded,
    draft,
    extensions,
    remarks,
    voicemail,
    voicemailRemarks,
    surveyedAt: Date.now(),
    mappings,
    table: own ? await readTable(own, { asterisk, modules, voicemail, spool: folders.spool }) : null,
    isFreePbx:
      existsSync(path(OVERRIDES)) ||
      extensions.files.some((file) => basename(file) === 'extensions_override_freepbx.conf'),
    path,
  };
}

/** Wherever they are defined. */
export const mailboxesOf = ({ voicemail, table }: Pick<Site, 'voicemail' | 'table'>): SiteMailbox[] => [
  ...voicemail.mailboxes,
  ...(table?.mailboxes ?? []),
];

/** `--undo` removes both. Putting back an old copy of the site's own files removes at most one. */
export const hasVmgatesFiles = (folder: string): boolean =>
  existsSync(join(folder, 'vmgate-dialplan.conf')) || existsSync(backupFolderOf(folder));

/** A site that an earlier release adopted, or that was set up by hand, is known by its dialplan. */
export function isAdopted({ folders, loaded: { priorities } }: Site, state: { readonly isAdopted: boolean }): boolean {
  const leadsToVmgate = (priority: LoadedPriority): boolean =>
    !isVmgates(priority) && /\bvmgate-(login|voicemailmain|authenticate)\b/.test(priority.call);
  const isUsed = priorities.some(isVmgates) && priorities.some(leadsToVmgate);
  return isUsed || (state.isAdopted && hasVmgatesFiles(folders.config));
}

/** New files belong to whoever owns this. */
export const asterisksOwn = ({ spool, config }: Folders): string =>
  [join(spool, 'voicemail'), spool].find(existsSync) ?? config;

/** Tells whether a loaded priority's `source` is `extensions.conf`, or a file that it includes. */
export function inExtensionsOf({ extensions }: Site): (source: string) => boolean {
  const files = new Set(extensions.files.map((file) => basename(file)));
  return (source) => files.has(source.replace(/:\d+$/, ''));
}

export const readIni = ({ path, draft }: Site, name: string): Ini => Ini.optional(path(name), draft.read);

/** Has `ini` include one of vmgate's files, by a line at the end of `into`, unless it already does. */
export function include(site: Site, stage: Stage, ini: Ini, name: string, into: string = ini.file): void {
  const included = [...ini.files, ...ini.includes.map(({ pattern }) => pattern)];
  if (!included.includes(site.path(name))) site.draft.append(stage, into, `#include ${name}`);
}

/** Gives settings of a file's `[general]` their values, wherever they stand. */
export function setGeneral({ draft }: Site, stage: Stage, ini: Ini, values: Readonly<Record<string, string>>): void {
  const section = ini.section('general');
  if (!section) draft.append(stage, ini.file, '[general]');
  for (const [name, text] of Object.entries(values)) {
    const entries = section?.entries.filter((entry) => entry.name.toLowerCase() === name) ?? [];
    for (const entry of entries) draft.changeValue(stage, entry, [{ start: 0, end: entry.value.length, text }]);
    if (entries.length > 0) continue;
    if (section) draft.addAfter(stage, section, `${name} = ${text}`);
    else draft.append(stage, ini.file, `${name} = ${text}`);
  }
}
