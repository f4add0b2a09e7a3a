/** Reads the messages that app_voicemail keeps in its spool. It writes nothing there. */
import { createHash } from 'node:crypto';
import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeText } from '../text/decode.js';

const FOLDERS = ['Urgent', 'INBOX', 'Old', 'Work', 'Family', 'Friends', 'Cust1', 'Cust2', 'Cust3', 'Cust4', 'Cust5'];
/** Best first. Browsers play only the first two, which are plain PCM. */
const FORMATS = ['wav', 'wav16', 'WAV', 'gsm', 'ulaw', 'alaw', 'g722'];

export interface Message {
  /** Stays the same when Asterisk renumbers or moves the message. */
  readonly id: string;
  readonly folder: string;
  /** Empty when withheld. */
  readonly caller: string;
  /** Epoch milliseconds; null if the envelope is damaged. */
  readonly at: number | null;
  readonly seconds: number | null;
  readonly audio: { readonly path: string; readonly format: string; readonly playable: boolean };
}

const isMissing = (error: unknown): boolean =>
  ['ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? '');

/** Newest first. Throws if the spool cannot be read, which is not the same as there being no messages. */
export async function readMessages(spool: string, context: string, extension: string): Promise<Message[]> {
  await stat(spool);
  const messages: Message[] = [];
  for (const folder of FOLDERS) {
    const path = join(spool, 'voicemail', context, extension, folder);
    const entries = await readdir(path, { withFileTypes: true }).catch((error: unknown) =>
      isMissing(error) ? [] : Promise.reject(error),
    );
    // A link is not a file here, so nothing leads out of the mailbox.
    const files = new Set(entries.filter((entry) => entry.isFile()).map((entry) => entry.name));
    for (const name of [...files].filter((file) => /^msg\d+\.txt$/.test(file)).map((file) => file.slice(0, -4))) {
      const format = FORMATS.find((each) => files.has(`${name}.${each}`));
      const envelope = await readFile(join(path, `${name}.txt`)).catch((error: unknown) =>
        isMissing(error) ? null : Promise.reject(error),
      );
      if (!format || !envelope) continue;
      const audio = { path: join(path, `${name}.${format}`), format, playable: format.startsWith('wav') };
      messages.push({ ...readEnvelope(envelope, `${folder}/${name}`), folder, audio });
    }
  }
  return messages.sort((a, b) => (b.at ?? 0) - (a.at ?? 0));
}

function readEnvelope(bytes: Buffer, place: string): Pick<Message, 'id' | 'caller' | 'at' | 'seconds'> {
  const { text } = decodeText(bytes);
  const value = (name: string): string =>
    new RegExp(`^[ \\t]*${name}[ \\t]*=[ \\t]*(.*?)[ \\t]*$`, 'mi').exec(text)?.[1] ?? '';
  const number = (name: string): number | null => (/^\d{1,11}$/.test(value(name)) ? Number(value(name)) : null);
  const [, name = '', digits] = /^"?(.*?)"?\s*<([^<>]*)>$/.exec(value('callerid')) ?? [];
  const caller = digits === undefined ? value('callerid') : name && name !== digits ? `${name} (${digits})` : digits;
  const at = number('origtime');
  return {
    id: createHash('sha256')
      .update(`${value('msg_id') || place} ${at}`)
      .digest('hex')
      .slice(0, 20),
    caller: /^(unknown|anonymous)$/i.test(caller) ? '' : caller.replaceAll('\\;', ';'),
    at: at && at * 1000,
    seconds: number('duration'),
  };
}
