import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LOOPBACK } from './ports.js';
import type { Program } from './program.js';
import type { BaresipInstall } from './programs.js';

/** Writes a baresip profile that calls, without registering, as `callerId`. `lines` choose its audio and controls. */
export function writeProfile(
  folder: string,
  baresip: BaresipInstall,
  callerId: string,
  lines: readonly string[],
): Program {
  const config = [
    `module_path ${baresip.modules}`,
    `sip_listen ${LOOPBACK}:0`,
    `net_interface ${LOOPBACK}`,
    'module g711.so',
    ...lines,
    'module_tmp account.so',
    'module_app menu.so',
  ];
  writeFileSync(join(folder, 'config'), `${config.join('\n')}\n`);
  writeFileSync(join(folder, 'accounts'), `<sip:${callerId}@${LOOPBACK}>;regint=0;audio_codecs=PCMU\n`);
  return { ...baresip.program, command: [...baresip.program.command, '-f', folder] };
}

/** The shell command that dials `uri` with the machine's sound card, taking keys from the terminal. */
export function dialCommand(folder: string, baresip: BaresipInstall, callerId: string, uri: string): string {
  const audio = ['module stdio.so', 'module alsa.so', 'audio_source alsa,default', 'audio_player alsa,default'];
  const { command, env = {} } = writeProfile(folder, baresip, callerId, audio);
  const variables = Object.entries(env).map(([name, value]) => `${name}=${shellWord(value)}`);
  return [...variables, ...[...command, '-e', `/dial ${uri}`].map(shellWord)].join(' ');
}

export const shellWord = (word: string): string =>
  /^[\w./:@=-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
