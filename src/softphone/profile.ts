import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { wavOf } from '../call/audio.js';
import type { BaresipInstall } from '../programs/find.js';
import { LOOPBACK } from '../programs/ports.js';
import { type Program, shellWord } from '../programs/program.js';

/** baresip hangs up when its audio file runs out. */
const MAX_CALL_SECONDS = 900;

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

/** Writes `speech`, followed by silence, to `file`. Returns baresip's name for it. */
export function audioSource(file: string, speech: Int16Array): string {
  const voice = new Int16Array(MAX_CALL_SECONDS * 8000);
  voice.set(speech.subarray(0, voice.length));
  writeFileSync(file, wavOf(voice));
  return `aufile,${file}`;
}

/** Profile lines for a call without a sound card: it says `speech`, then nothing, and what it hears is saved in `folder`. */
export function fileAudio(folder: string, speech: Int16Array = new Int16Array()): string[] {
  const modules = ['aufile', 'aubridge', 'sndfile'].map((name) => `module ${name}.so`);
  return [
    ...modules,
    `audio_source ${audioSource(join(folder, 'voice.wav'), speech)}`,
    'audio_player aubridge,nowhere',
    `snd_path ${folder}`,
  ];
}

/** The shell command that dials `uri` and takes keys from the terminal. It uses the sound card, if there is one. */
export function dialCommand(folder: string, baresip: BaresipInstall, callerId: string, uri: string): string {
  const audio = existsSync('/dev/snd')
    ? ['module alsa.so', 'audio_source alsa,default', 'audio_player alsa,default']
    : fileAudio(folder);
  const { command, env = {} } = writeProfile(folder, baresip, callerId, ['module stdio.so', ...audio]);
  const variables = Object.entries(env).map(([name, value]) => `${name}=${shellWord(value)}`);
  return [...variables, ...[...command, '-e', `/dial ${uri}`].map(shellWord)].join(' ');
}
