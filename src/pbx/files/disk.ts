/** Reads and writes where Asterisk does. A less trusted account can change anything there, links included, at any moment. */
import {
  type BigIntStats,
  closeSync,
  constants,
  existsSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsyncSync,
  futimesSync,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';

const { O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = constants;
const MAX_BYTES = 200_000_000;
const BIGINT = { bigint: true, throwIfNoEntry: false } as const;

export interface FileState {
  /** Null if there is no such file. */
  readonly bytes: Buffer | null;
  /** Changes whenever the file does. */
  readonly stamp: string;
  /** In milliseconds. A copy that keeps its time has that of the original. */
  readonly writtenAt: number;
}

export class ChangedMeanwhile extends Error {
  constructor(file: string) {
    super(`${file} was changed meanwhile; run this again`);
  }
}

const stampFrom = (stats: BigIntStats | undefined): string =>
  stats ? `${stats.ino} ${stats.size} ${stats.mtimeNs} ${stats.ctimeNs}` : '';

export function stampOf(path: string): string {
  try {
    return stampFrom(statSync(path, BIGINT));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code ?? '';
  }
}

function using<T>(descriptor: number, work: (descriptor: number) => T): T {
  try {
    return work(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export function readOpenFile(descriptor: number, path: string): FileState & { readonly bytes: Buffer } {
  const stats = fstatSync(descriptor, { bigint: true });
  if (!stats.isFile() || stats.size > MAX_BYTES) throw new Error(`${path} is not a plain file of at most 200 MB`);
  const bytes = Buffer.allocUnsafe(Number(stats.size) + 1);
  const length = readSync(descriptor, bytes, 0, bytes.length, 0);
  const writtenAt = Math.min(Number(stats.mtimeMs), Number(stats.ctimeMs));
  return { bytes: bytes.subarray(0, length), stamp: stampFrom(stats), writtenAt };
}

export const readFile = (path: string): FileState =>
  existsSync(path)
    ? using(openSync(path, O_RDONLY | O_NONBLOCK), (descriptor) => readOpenFile(descriptor, path))
    : { bytes: null, stamp: stampOf(path), writtenAt: 0 };

/** A file that has been replaced. Whoever had it open still writes to `former`, which the caller must close. */
export interface Replacement {
  readonly stamp: string;
  readonly former: number | null;
}

export class Disk {
  /** What is made belongs to whoever owns `asterisksOwn`. With `within`, nothing outside those folders is changed. */
  constructor(
    private readonly asterisksOwn: string,
    private readonly within?: readonly string[],
  ) {}

  /**
   * Replaces a file whole or not at all, with its owner and mode, unless it no longer holds what is `expected`.
   * A new one may hold a password, so by default only its owner and group can read it.
   */
  replace(path: string, bytes: Buffer, expected?: Buffer | null, newMode: number = 0o640): Replacement {
    return this.at(path, (target) => {
      const partial = join(dirname(target), `.${basename(target)}.partial`);
      const former = existsSync(target) ? openSync(target, O_RDONLY | O_NOFOLLOW | O_NONBLOCK) : null;
      rmSync(partial, { force: true });
      try {
        return using(openSync(partial, 'wx', 0o600), (descriptor) => {
          const model = former === null ? { ...statSync(this.asterisksOwn), mode: newMode } : fstatSync(former);
          writeFileSync(descriptor, bytes);
          own(descriptor, model);
          fsyncSync(descriptor);
          const now = former === null ? null : readOpenFile(former, path);
          const isExpected = expected === undefined || (expected ? now?.bytes.equals(expected) : !now);
          if (!isExpected || stampFrom(lstatSync(target, BIGINT)) !== (now?.stamp ?? ''))
            throw new ChangedMeanwhile(path);
          renameSync(partial, target);
          const written = fstatSync(descriptor, { bigint: true });
          // One that is no longer this long has been edited already, and must not pass for ours.
          return { stamp: Number(written.size) === bytes.length ? stampFrom(written) : '', former };
        });
      } catch (error) {
        if (former !== null) closeSync(former);
        rmSync(partial, { force: true });
        throw error;
      }
    });
  }

  put(...args: Parameters<Disk['replace']>): void {
    const { former } = this.replace(...args);
    if (former !== null) closeSync(former);
  }

  makeFolder(path: string, mode: number): void {
    if (existsSync(path)) return;
    this.at(path, (target) => {
      mkdirSync(target, { mode });
      using(openSync(target, O_DIRECTORY | O_NOFOLLOW), (folder) =>
        own(folder, { ...statSync(this.asterisksOwn), mode }),
      );
    });
  }

  /** Takes away all that others may do with a file, and its group's right to write. */
  makePrivate(path: string): void {
    this.withOpen(path, (descriptor) => fchmodSync(descriptor, fstatSync(descriptor).mode & 0o640));
  }

  touch(path: string): void {
    this.withOpen(path, (descriptor) => futimesSync(descriptor, new Date(), new Date()));
  }

  private withOpen(path: string, work: (descriptor: number) => void): void {
    this.at(path, (target) =>
      using(openSync(target, O_RDONLY | O_NOFOLLOW | O_NONBLOCK), (descriptor) => {
        if (this.within && fstatSync(descriptor).nlink > 1)
          throw new Error(`${path} is a hard link, so it is left alone`);
        work(descriptor);
      }),
    );
  }

  /** Gives `work` a path that leads through the folder that was checked, whatever is renamed or linked meanwhile. */
  private at<T>(path: string, work: (target: string) => T): T {
    const { within } = this;
    const real = existsSync(path) ? realpathSync(path) : path;
    if (!within) return work(real);
    return using(openSync(dirname(real), O_DIRECTORY), (descriptor) => {
      const pinned = `/proc/self/fd/${descriptor}`;
      const place = join(readlinkSync(pinned), basename(real));
      if (!within.some((folder) => `${place}/`.startsWith(`${folder}/`)))
        throw new Error(`${path} leads to ${place}, which is outside Asterisk's folders`);
      try {
        return work(join(pinned, basename(real)));
      } catch (error) {
        (error as Error).message = (error as Error).message.replaceAll(pinned, dirname(place));
        throw error;
      }
    });
  }
}

function own(descriptor: number, { uid, gid, mode }: { uid: number; gid: number; mode: number }): void {
  const now = fstatSync(descriptor);
  const owner = process.getuid?.() === 0 ? uid : now.uid;
  if (now.uid !== owner || now.gid !== gid) fchownSync(descriptor, owner, gid);
  fchmodSync(descriptor, mode & 0o777);
}
