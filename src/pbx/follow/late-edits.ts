import { closeSync, fstatSync } from 'node:fs';
import { type Disk, readFile, readOpenFile } from '../files/disk.js';

const KEPT_MS = 60_000;
const MOST_KEPT = 200;

interface Former {
  readonly path: string;
  readonly descriptor: number;
  readonly disk: Disk;
  readonly until: number;
  bytes: Buffer;
  sign?: string;
}

/**
 * Neither editors nor FreePBX lock a file. One that had a file open when it was replaced goes on writing to the former
 * one, which nobody would ever read. So former files are kept open for a while, and what arrives there is put in place.
 */
export class LateEdits {
  private formers: Former[] = [];
  private readonly ours = new Map<string, Buffer>();

  /** As `Disk.replace`. Returns the new file's stamp. */
  replace(disk: Disk, path: string, bytes: Buffer, expected: Buffer | null): string {
    const { stamp, former } = disk.replace(path, bytes, expected);
    if (former === null || !expected) return stamp;
    this.ours.set(path, bytes);
    this.formers.push({ path, descriptor: former, disk, until: Date.now() + KEPT_MS, bytes: expected });
    this.keep((_, index) => index >= this.formers.length - MOST_KEPT);
    return stamp;
  }

  /** Returns the files that it has put in place. One that has been edited again since stands, as it would have anyway. */
  recover(): string[] {
    const recovered = this.formers.filter((former) => this.recoverOne(former)).map(({ path }) => path);
    this.keep(({ until }) => until > Date.now());
    return recovered;
  }

  private recoverOne(former: Former): boolean {
    const { path, descriptor, disk } = former;
    const { size, mtimeMs, nlink } = fstatSync(descriptor);
    // A file that still has a name is somebody else's.
    if (nlink > 0 || former.sign === `${size} ${mtimeMs}`) return false;
    former.sign = `${size} ${mtimeMs}`;
    const { bytes } = readOpenFile(descriptor, path);
    const ours = this.ours.get(path);
    if (bytes.equals(former.bytes) || !ours || !readFile(path).bytes?.equals(ours)) return false;
    former.bytes = bytes;
    this.replace(disk, path, bytes, ours);
    return true;
  }

  private keep(isWanted: (former: Former, index: number) => boolean): void {
    const wanted = this.formers.filter(isWanted);
    for (const former of this.formers) if (!wanted.includes(former)) closeSync(former.descriptor);
    this.formers = wanted;
    for (const path of this.ours.keys()) if (!wanted.some((former) => former.path === path)) this.ours.delete(path);
  }
}
