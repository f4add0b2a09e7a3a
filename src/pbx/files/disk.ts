/** Writes where Asterisk reads, in such a way that it still can. */
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { PROMPT_AUDIO_FOLDER } from '../../call/prompts.js';

function ownLike(path: string, model: string): void {
  const { uid, gid } = statSync(model);
  if (process.getuid?.() === 0) chownSync(path, uid, gid);
  else if (statSync(path).gid !== gid) chownSync(path, -1, gid);
}

/**
 * Replaces a file whole or not at all, with its owner and mode. Null removes it. A new one may hold a password, so it is
 * private to the owner and group of `asterisksOwn`, a folder that Asterisk writes in.
 */
export function putFile(path: string, bytes: Buffer | null, asterisksOwn: string = dirname(path)): void {
  if (bytes === null) {
    rmSync(path, { force: true });
    return;
  }
  const exists = existsSync(path);
  const target = exists ? realpathSync(path) : path;
  const partial = join(dirname(target), `.${basename(target)}.partial`);
  try {
    writeFileSync(partial, bytes, { mode: 0o600, flush: true });
    ownLike(partial, exists ? target : asterisksOwn);
    chmodSync(partial, exists ? statSync(target).mode : 0o640);
    renameSync(partial, target);
  } finally {
    rmSync(partial, { force: true });
  }
}

export function makeFolder(path: string, asterisksOwn: string): void {
  mkdirSync(path, { mode: 0o750 });
  ownLike(path, asterisksOwn);
}

export function copyPrompts(folder: string): void {
  cpSync(PROMPT_AUDIO_FOLDER, folder, { recursive: true });
  for (const name of ['', ...readdirSync(folder, { recursive: true, encoding: 'utf8' })])
    chmodSync(join(folder, name), statSync(join(folder, name)).isDirectory() ? 0o755 : 0o644);
}
