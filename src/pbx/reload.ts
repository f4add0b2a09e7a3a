import { utimesSync } from 'node:fs';
import { basename, join } from 'node:path';
import { type AsteriskCli, runningModules } from './console.js';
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

export async function reloadMailboxes(asterisk: AsteriskCli, configFolder: string): Promise<void> {
  // app_voicemail would take a change to a secret.conf alone for no change at all.
  utimesSync(join(configFolder, 'voicemail.conf'), new Date(), new Date());
  await asterisk(`module reload ${(await runningModules(asterisk)).find(isVoicemailModule)}`);
}
