import { basename, join } from 'node:path';
import { type AsteriskCli, runningModules } from './console.js';
import type { Disk } from './files/disk.js';
import { isVoicemailModule, POSTGRES_DRIVER } from './modules.js';

const RELOADED_FOR: Readonly<Record<string, RegExp>> = {
  http: /^http/,
  'res_ari.so': /^(vmgate-)?ari/,
  [POSTGRES_DRIVER]: /pgsql/,
  extconfig: /extconfig/,
};

/** Has Asterisk read these files again, by reloads that drop no call. */
export async function reloadConnection(asterisk: AsteriskCli, files: readonly string[]): Promise<void> {
  for (const [module, names] of Object.entries(RELOADED_FOR))
    if (files.some((file) => names.test(basename(file)))) await asterisk(`module reload ${module}`);
}

export async function reloadDialplan(asterisk: AsteriskCli): Promise<void> {
  await asterisk('module reload pbx_config.so');
}

/** Give `touch` if only a `secret.conf` may have changed, which `app_voicemail` would take for no change at all. */
export async function reloadMailboxes(asterisk: AsteriskCli, touch?: { disk: Disk; folder: string }): Promise<void> {
  touch?.disk.touch(join(touch.folder, 'voicemail.conf'));
  await asterisk(`module reload ${(await runningModules(asterisk)).find(isVoicemailModule)}`);
}
