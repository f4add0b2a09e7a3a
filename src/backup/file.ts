/**
 * A backup is lines of JSON, compressed with gzip:
 *
 *   a `Header`
 *   for each table, a `TableStart`, then lines that are each a list of rows. A row is a list of PostgreSQL's texts, or nulls.
 *   `{"digest", "signature"}`: the SHA-256 of the lines above, and its HMAC under the pepper that the header names
 */

import { createHash, createHmac, randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream, existsSync, openSync, renameSync, rmSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { z } from 'zod';
import type { Keyring } from '../auth/secrets/keyring.js';
import { causeOf } from '../text/file-error.js';

export const VERSION = 1;
const BEGINNING = '{"vmgateBackup":';
const END = '{"digest":';
const LONGEST_LINE = 256 * 1024 * 1024;

const HEADER = z.object({
  vmgateBackup: z.number(),
  madeAt: z.string(),
  migrations: z.array(z.string()),
  users: z.number(),
  /** The ids of those that its hashes need. The first has signed it, and sealed `sealed`. */
  peppers: z.tuple([z.string()], z.string()),
  /** The `Surroundings`, which hold passwords and the PINs from before adoption. */
  sealed: z.string(),
});
export type Header = z.infer<typeof HEADER>;

export interface TableStart {
  readonly table: string;
  readonly columns: readonly string[];
}

export const keyOf = (keyring: Keyring, pepperId: string): Buffer | null => keyring.keyUnder(pepperId, 'backup');

const signatureOf = (key: Buffer, digest: string): string => createHmac('sha256', key).update(digest).digest('hex');

/** The file appears whole or not at all, and takes the place only of another backup. */
export async function writeBackup(path: string, key: Buffer, lines: AsyncIterable<string>): Promise<void> {
  if (existsSync(path) && !(await isBackup(path)))
    throw new Error(`${path} exists and is not a backup; choose another name`);
  async function* signed(): AsyncGenerator<string> {
    const hash = createHash('sha256');
    for await (const line of lines) {
      hash.update(`${line}\n`);
      yield `${line}\n`;
    }
    const digest = hash.digest('hex');
    yield `${JSON.stringify({ digest, signature: signatureOf(key, digest) })}\n`;
  }
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  try {
    const file = createWriteStream(partial, { fd: openSync(partial, 'wx', 0o600), flush: true });
    await pipeline(signed, createGzip({ level: 1 }), file);
    renameSync(partial, path);
  } catch (error) {
    rmSync(partial, { force: true });
    throw 'syscall' in (error as Error) ? new Error(`cannot write ${path}: ${causeOf(error as Error)}`) : error;
  }
}

async function isBackup(path: string): Promise<boolean> {
  try {
    for await (const line of linesIn(path)) return line.startsWith(BEGINNING);
  } catch {}
  return false;
}

async function* linesIn(path: string): AsyncGenerator<string> {
  const text = createGunzip({ chunkSize: 256 * 1024 }).setEncoding('utf8');
  pipeline(createReadStream(path), text).catch(() => {});
  let rest = '';
  for await (const piece of text as AsyncIterable<string>) {
    const lines = piece.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    if (rest.length > LONGEST_LINE) throw new Error('a line is too long');
    yield* lines;
  }
  if (rest !== '') yield rest;
}

/**
 * Yields the header, then each table's start and its lines of rows. It throws at the end if the file is not as it was
 * written, or the pepper is another, so nothing that is done with them may be kept before then.
 */
export async function* readBackup(path: string, keyring: Keyring): AsyncGenerator<Header | TableStart | string> {
  const damaged = new Error(`${path} is damaged: it has been cut short or altered`);
  const foreign = new Error(`${path} is not a backup that "vmgate backup" made`);
  const parsed = (line: string): unknown => {
    try {
      return JSON.parse(line);
    } catch {
      throw damaged;
    }
  };
  await requireGzip(path, foreign);
  const hash = createHash('sha256');
  let header: Header | undefined;
  let end: { digest?: string; signature?: string } | undefined;
  const lines = linesIn(path);
  for (;;) {
    const { done, value: line } = await lines.next().catch(() => Promise.reject(damaged));
    if (done) break;
    if (end) throw damaged;
    if (!header && !line.startsWith(BEGINNING)) throw foreign;
    if (line.startsWith(END)) end = parsed(line) as typeof end;
    else {
      hash.update(`${line}\n`);
      if (header) yield line.startsWith('[') ? line : (parsed(line) as TableStart);
      else {
        if (Number.parseInt(line.slice(BEGINNING.length), 10) > VERSION) throw tooNew(path);
        header = HEADER.safeParse(parsed(line)).data;
        if (!header) throw damaged;
        yield header;
      }
    }
  }

  const digest = hash.digest('hex');
  if (!header || end?.digest !== digest) throw damaged;
  const key = keyOf(keyring, header.peppers[0]);
  if (!key || header.peppers.some((id) => !keyring.ids.includes(id)))
    throw new Error(
      `${path} needs ${key ? 'an earlier pepper too' : 'the pepper that it was made with'}, and that is not set here. ` +
        'Give it as CREDENTIAL_PEPPER or CREDENTIAL_PEPPER_PREVIOUS, to this command and to the server.',
    );
  if (end.signature !== signatureOf(key, digest)) throw damaged;
}

export const tooNew = (path: string): Error => new Error(`${path} was made by a newer vmgate; upgrade this one first`);

async function requireGzip(path: string, foreign: Error): Promise<void> {
  const start = Buffer.alloc(2);
  try {
    const file = await open(path);
    await file.read(start, 0, 2, 0).finally(() => file.close());
  } catch (error) {
    throw new Error(`cannot read ${path}: ${causeOf(error as Error)}`);
  }
  if (start.toString('hex') !== '1f8b') throw foreign;
}
