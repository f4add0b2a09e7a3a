/** Asterisk's command line, and what vmgate reads from it. */
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { keyOf, type Mailbox, nameOf } from '../call/line.js';
import { decodeMixed } from '../text/mixed.js';
import { isPlaceholder } from './files/placeholder-pin.js';

/** Runs one command, and resolves to what it printed. One that is run privately is in no process's arguments and no error. */
export type AsteriskCli = (command: string, how?: 'privately') => Promise<string>;

const MOST_TRIED = 25;
const DEADLINE_MS = 30_000;
/** The longest path that a socket can have. Asterisk cuts a longer one short. */
const MAX_SOCKET_PATH = 107;
/** Asterisk reads no more than this. */
const MAX_COMMAND_BYTES = 496;

/** Speaks to the control socket as `asterisk -rx` does, for where that program is not at hand. */
export const socketConsole =
  (runFolder: string): AsteriskCli =>
  async (command) => {
    if (Buffer.byteLength(command) > MAX_COMMAND_BYTES) throw new Error("a command is too long for Asterisk's console");
    const socket = connect(join(runFolder, 'asterisk.ctl').slice(0, MAX_SOCKET_PATH));
    socket.setTimeout(DEADLINE_MS, () => socket.destroy(new Error("Asterisk's console did not answer")));
    socket.write(`cli quit after ${command}\0`);
    // It first says its name and version.
    return decodeMixed(await buffer(socket))
      .replace(/^[^\n]*\n/, '')
      .replaceAll('\0', '');
  };

export interface Folders {
  readonly config: string;
  readonly modules: string;
  readonly spool: string;
  readonly data: string;
  readonly agi: string;
}

function folderIn(settings: string, name: string): string {
  const found = new RegExp(`^\\s*${name} directory:\\s+(.*\\S)`, 'im').exec(settings)?.[1];
  if (!found) throw new Error(`"core show settings" does not give Asterisk's ${name} directory`);
  return found;
}

export const runFolderOf = async (asterisk: AsteriskCli): Promise<string> =>
  folderIn(await asterisk('core show settings'), 'Run/Sockets');

export async function foldersOf(asterisk: AsteriskCli): Promise<Folders> {
  const settings = await asterisk('core show settings');
  const folder = (name: string): string => folderIn(settings, name);
  const [config, modules, spool] = [folder('Configuration'), folder('Module'), folder('Spool')];
  return { config, modules, spool, data: folder('Data'), agi: folder('AGI Scripts') };
}

export async function runningModules(asterisk: AsteriskCli): Promise<string[]> {
  const rows = (await asterisk('module show')).matchAll(/^(\w+\.so) .*\d +Running\b/gm);
  return [...rows].map(([, name = '']) => name);
}

export interface LoadedPriority {
  readonly context: string;
  /** With its caller ID, if it matches on one. */
  readonly extension: string;
  readonly number: number;
  readonly call: string;
  /** The name and line of the file that it came from, or else the module that added it. */
  readonly source: string;
}

export interface LoadedDialplan {
  readonly priorities: readonly LoadedPriority[];
  /** Includes and switches, such as `Realtime/phones@extensions`. */
  readonly links: readonly { readonly context: string; readonly kind: 'include' | 'switch'; readonly target: string }[];
}

export async function loadedDialplan(asterisk: AsteriskCli): Promise<LoadedDialplan> {
  const priorities: LoadedPriority[] = [];
  const links: LoadedDialplan['links'][number][] = [];
  let [context, extension] = ['', ''];
  for (const line of (await asterisk('dialplan show')).split('\n')) {
    context = /^\[ Context '(.*)' created by/.exec(line)?.[1] ?? context;
    const [, name, callerId] = /^ {2}'(.*?)'(?: \(CID match '(.*?)'\))? =>/.exec(line) ?? [];
    if (name !== undefined) extension = callerId === undefined ? name : `${name}/${callerId}`;
    const [, number, call = '', source = ''] =
      /^ +(?:'.*?=> +|\[.*?\] +)?(\d+)\. (.*\S) +\[([^\]]*)\]\s*$/.exec(line) ?? [];
    if (number) priorities.push({ context, extension, number: Number(number), call, source });
    const [, kind, target = ''] = /^ {2}(Include|Alt\. Switch) => +'(.*)'/.exec(line) ?? [];
    if (kind) links.push({ context, kind: kind === 'Include' ? 'include' : 'switch', target });
  }
  return { priorities, links };
}

/** Null if `VoiceMailMain` is there. Debian's package loads two voicemail modules, and the second removes the first's applications. */
export async function whyNoVoicemail(asterisk: AsteriskCli): Promise<string | null> {
  if (/^\s*VoiceMailMain:/m.test(await asterisk('core show applications like voicemailmain'))) return null;
  return 'Asterisk has no VoiceMailMain. In modules.conf, load app_voicemail.so, noload app_voicemail_odbc.so and app_voicemail_imap.so, and restart it.';
}

/** The mailboxes that Asterisk has from its files. With a realtime mapping it will not list them, and this is empty. */
export async function loadedMailboxes(asterisk: AsteriskCli): Promise<Mailbox[]> {
  const answer = await asterisk('voicemail show users');
  if (answer.includes('You must specify a specific context')) return [];
  const rows = answer.matchAll(/^(?!Context +Mbox)(?!\d+ voicemail users configured)(\S+) +(\S+) /gm);
  return [...rows].map(([, context = '', extension = '']) => ({ context, extension }));
}

export async function thoseItHas(asterisk: AsteriskCli, mailboxes: readonly Mailbox[]): Promise<Mailbox[]> {
  const found: Mailbox[] = [];
  for (const mailbox of mailboxes) {
    // That way starts no process, and there may be thousands.
    const answer = await asterisk(`dialplan eval function VM_INFO(${nameOf(mailbox)},exists)`, 'privately');
    if (/^Result: 1$/m.test(answer)) found.push(mailbox);
  }
  return found;
}

/** The numbered ones that are in no file that can be read, such as the output of `#exec`. A stray setting is listed by its name. */
export async function unwrittenMailboxes(asterisk: AsteriskCli, written: readonly Mailbox[]): Promise<Mailbox[]> {
  const keys = new Set(written.map(keyOf));
  return (await loadedMailboxes(asterisk)).filter(
    (mailbox) => /^\d+$/.test(mailbox.extension) && !keys.has(keyOf(mailbox)),
  );
}

/** The first of these that Asterisk does not have, or for which it has anything but a placeholder. Of many, some are tried. */
export async function firstWithPin(asterisk: AsteriskCli, mailboxes: readonly Mailbox[]): Promise<Mailbox | undefined> {
  const step = Math.ceil(mailboxes.length / MOST_TRIED);
  for (const mailbox of mailboxes.filter((_, index) => (mailboxes.length - 1 - index) % step === 0)) {
    const answer = await asterisk(`dialplan eval function VM_INFO(${nameOf(mailbox)},password)`);
    if (!isPlaceholder(/^Result: (.*)$/m.exec(answer)?.[1] ?? '')) return mailbox;
  }
  return undefined;
}
