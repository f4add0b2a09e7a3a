/** What `adopt` and `follow` need in order to reach the Asterisk on this machine. */
import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import type { AriConnection } from '../pbx/compare/connection.js';
import { type AsteriskCli, runFolderOf, socketConsole } from '../pbx/console.js';
import { findOnPath, run } from '../programs/program.js';
import { environment } from '../settings/environment.js';
import { readSettings } from '../settings/settings.js';
import { ARI, ariServers } from '../wiring/connections.js';

const COMMAND_MS = 60_000;

export function configFolder(given: string): string {
  if (!['voicemail.conf', 'vmgate-dialplan.conf'].some((name) => existsSync(join(given, name))))
    throw new Error(`${given} has no voicemail.conf; name Asterisk's configuration folder`);
  return realpathSync(given);
}

export function consoleOf(folder: string): AsteriskCli {
  const byProgram = programConsole(folder);
  let runFolder: string | undefined;
  return async (command, how) => {
    if (how !== 'privately') return byProgram(command);
    runFolder ??= await runFolderOf(byProgram);
    return socketConsole(runFolder)(command);
  };
}

function programConsole(folder: string): AsteriskCli {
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

export function connectionSettings(apps?: readonly string[]): AriConnection {
  const settings = readSettings(environment(), ['SPEECH_ENGINE', ...ARI]);
  const [ari, ...others] = ariServers(settings);
  if (!ari || others.length > 0)
    throw new Error('ARI_URL names several Asterisks; for this command, set it to this one alone');
  const listens = settings.SPEECH_ENGINE !== undefined;
  return { ari, apps, listens, app: settings.ARI_APP, replaced: settings.PROMPT_SOUNDS };
}
