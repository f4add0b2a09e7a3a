/** All that is known of a site before anything is planned. */
import { existsSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import {
  type AsteriskCli,
  type Folders,
  foldersOf,
  type LoadedDialplan,
  loadedDialplan,
  runningModules,
} from '../console.js';
import { Draft, type Stage } from '../files/draft.js';
import { Ini } from '../files/ini.js';
import { type Mapping, readMappings } from '../files/realtime.js';
import { noRemarks, type Remarks } from '../files/remarks.js';
import { readVoicemail, type Voicemail } from '../files/voicemail.js';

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
  readonly mappings: readonly Mapping[];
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

export const isFreePbxDialplan = ({ files }: Ini): boolean =>
  files.some((file) => basename(file) === 'extensions_override_freepbx.conf');

export async function survey(asterisk: AsteriskCli, folder: string): Promise<Site> {
  const folders = await foldersOfSite(asterisk, folder);
  const path = (name: string): string => join(folder, name);
  const draft = new Draft();
  const remarks = noRemarks();
  const extensions = Ini.optional(path('extensions.conf'), draft.read, remarks);
  return {
    asterisk,
    folders,
    modules: await runningModules(asterisk),
    loaded: await loadedDialplan(asterisk),
    draft,
    extensions,
    remarks,
    voicemail: readVoicemail(path('voicemail.conf'), draft.read, noRemarks(), folders.spool),
    mappings: readMappings(folder, draft.read),
    isFreePbx: isFreePbxDialplan(extensions),
    path,
  };
}

export const readIni = ({ path, draft }: Site, name: string): Ini => Ini.optional(path(name), draft.read);

/** Has `ini` include one of vmgate's files, by a line at the end of `into`, unless it already does. */
export function include(site: Site, stage: Stage, ini: Ini, name: string, into: string = ini.file): void {
  if (!ini.files.includes(site.path(name))) site.draft.append(stage, into, `#include ${name}`);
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
