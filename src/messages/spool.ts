/** Reads the messages that app_voicemail keeps in its spool. It writes nothing there. */
import { createHash } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { lstat, open, readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { type Envelope, readEnvelope } from './envelope.js';
import { bestFormat } from './formats.js';

const FOLDERS = ['Urgent', 'INBOX', 'Old', 'Work', 'Family', 'Friends', 'Cust1', 'Cust2', 'Cust3', 'Cust4', 'Cust5'];

export interface Mailbox {
  readonly extension: string;
  readonly context: string;
}

export interface Message extends Envelope {
  /** Names what is said. It stays the same when Asterisk renumbers or moves the message, and an exact copy shares it. */
  readonly id: string;
  /** Names this copy, in this folder. It stays the same when Asterisk renumbers the message. */
  readonly copy: string;
  readonly folder: string;
  /** Such as `msg0003`. Asterisk gives it to another message when an earlier one goes. */
  readonly name: string;
  /** The suffix of its best recording. */
  readonly format: string;
  /** That recording, as it was when it was read. */
  readonly file: { readonly path: string; readonly stamp: string; readonly changedSeconds: bigint };
  /** SHA-256 of its envelope. */
  readonly digest: string;
  /** Whether Asterisk, given `asteriskId`, would take this one. A forwarded message keeps the original's. */
  readonly isFoundById: boolean;
}

const sha256 = (content: string | Buffer): string => createHash('sha256').update(content).digest('hex');
const nameFrom = (...parts: unknown[]): string => sha256(parts.join(' ')).slice(0, 20);
/** Renaming a file keeps this, and copying it does not. */
const stampOf = ({ ino, mtimeNs, size }: BigIntStats): string => `${ino} ${mtimeNs} ${size}`;

const nullIfMissing = (error: NodeJS.ErrnoException): Promise<null> | null =>
  ['ENOENT', 'ENOTDIR'].includes(error.code ?? '') ? null : Promise.reject(error);

/** Newest first. Throws if the spool cannot be read, which is not the same as there being no messages. */
export async function readMessages(spool: string, { context, extension }: Mailbox): Promise<Message[]> {
  await stat(spool);
  const messages: Message[] = [];
  for (const folder of FOLDERS)
    messages.push(...(await readFolder(join(spool, 'voicemail', context, extension, folder), folder)));
  return messages.sort((a, b) => (b.at ?? 0) - (a.at ?? 0));
}

/** Null if it has gone, or another has taken its name, since the spool was read. */
export async function readRecording({ file }: Message): Promise<Buffer | null> {
  const handle = await open(file.path).catch(nullIfMissing);
  if (!handle) return null;
  try {
    return stampOf(await handle.stat({ bigint: true })) === file.stamp ? await handle.readFile() : null;
  } finally {
    await handle.close();
  }
}

async function readFolder(path: string, folder: string): Promise<Message[]> {
  const found: Omit<Message, 'isFoundById'>[] = [];
  for (const [name, suffixes] of await filesByMessage(path)) {
    const format = bestFormat(suffixes);
    if (!format || !suffixes.includes('txt')) continue;
    const filePath = join(path, `${name}.${format}`);
    const [bytes, stats] = await Promise.all([
      readFile(join(path, `${name}.txt`)).catch(nullIfMissing),
      lstat(filePath, { bigint: true }).catch(nullIfMissing),
    ]);
    if (!bytes || !stats) continue;
    const envelope = readEnvelope(bytes);
    const file = { path: filePath, stamp: stampOf(stats), changedSeconds: stats.mtimeNs / 1_000_000_000n };
    const id = nameFrom(envelope.asteriskId || file.stamp, envelope.at, envelope.seconds, stats.size);
    const copy = nameFrom(folder, file.stamp, envelope.at);
    found.push({ ...envelope, id, copy, folder, name, format, file, digest: sha256(bytes) });
  }
  const isAlone = (id: string): boolean => id !== '' && found.filter((each) => each.asteriskId === id).length === 1;
  return found.map((message) => ({ ...message, isFoundById: isAlone(message.asteriskId) }));
}

/** The suffixes of each message's files. A link is not a file here, so nothing leads out of the mailbox. */
async function filesByMessage(path: string): Promise<Map<string, string[]>> {
  const files = new Map<string, string[]>();
  for (const entry of (await readdir(path, { withFileTypes: true }).catch(nullIfMissing)) ?? []) {
    const [, name, suffix] = /^(msg\d+)\.([A-Za-z0-9-]{1,12})$/.exec(entry.name) ?? [];
    if (name && suffix && entry.isFile()) files.set(name, [...(files.get(name) ?? []), suffix]);
  }
  return files;
}
