import { join } from 'node:path';
import type { Probe } from '../ari/inspection.js';
import { isFreePbxDialplan } from '../pbx/compare/site.js';
import {
  type AsteriskCli,
  type Folders,
  foldersOf,
  type LoadedDialplan,
  loadedDialplan,
  socketConsole,
} from '../pbx/console.js';
import { readExactly } from '../pbx/files/draft.js';
import { Ini } from '../pbx/files/ini.js';
import { type Mapping, readMappings } from '../pbx/files/realtime.js';
import { readVoicemail, type Voicemail } from '../pbx/files/voicemail.js';

/** What ARI cannot show, and so can be seen only on Asterisk's own machine. */
export interface LocalPbx {
  readonly asterisk: AsteriskCli;
  readonly folders: Folders;
  readonly dialplan: LoadedDialplan;
  readonly voicemail: Voicemail;
  readonly mappings: readonly Mapping[];
  readonly isFreePbx: boolean;
}

/** Resolves to the cause if the Asterisk that `probe` is on cannot be looked at from here. */
export async function lookAtPbx(probe: Probe): Promise<LocalPbx | Error> {
  try {
    const asterisk = socketConsole(await probe.evaluate('ASTRUNDIR'));
    if (!(await asterisk('core show channels concise')).includes(await probe.evaluate('UNIQUEID')))
      throw new Error('the Asterisk on this machine is another');
    const folders = await foldersOf(asterisk);
    return {
      asterisk,
      folders,
      dialplan: await loadedDialplan(asterisk),
      voicemail: readVoicemail(join(folders.config, 'voicemail.conf'), readExactly, undefined, folders.spool),
      mappings: readMappings(folders.config, readExactly),
      isFreePbx: isFreePbxDialplan(Ini.optional(join(folders.config, 'extensions.conf'), readExactly)),
    };
  } catch (error) {
    return error as Error;
  }
}
