import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { followLog } from './warnings.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = join(ROOT, 'dist/cli/vmgate.cjs');

/** Half a year off, so that no scheduled task runs in the middle of a test. */
const NOT_SOON = `0 0 1 ${((new Date().getMonth() + 6) % 12) + 1} *`;
export const NO_TASKS = Object.fromEntries(
  ['BRANCH', 'DIRECTORY_LEAVERS', 'INACTIVE_USERS', 'REMINDERS', 'TRIM_AUDIT'].map((task) => [
    `${task}_SCHEDULE`,
    NOT_SOON,
  ]),
);

const scratchFolders: string[] = [];

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'vmgate-test-'));
  chmodSync(folder, 0o711);
  scratchFolders.push(folder);
  return folder;
}

export function removeScratch() {
  for (const folder of scratchFolders.splice(0)) rmSync(folder, { recursive: true, force: true });
}

/** Starts the built command, away from any `.env` or home of the developer's. */
export function launch(args, env = {}, { cwd = scratch(), main = MAIN, wrapper = [] } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) =>
    /^(PATH|HOME|TMPDIR|XDG_CACHE_HOME|\w+_proxy)$/i.test(name),
  );
  const [program, ...rest] = [...wrapper, process.execPath, main, ...args];
  const child = spawn(program, rest, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...NO_TASKS, ...env },
  });
  const running = { child, stdout: '', stderr: '', exited: once(child, 'close').then(([code]) => code) };
  followLog(() => running.stdout);
  child.stdin.on('error', () => {});
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      running[name] += text;
    });
  }
  return running;
}

/** A command says how far it has come only when it takes long, as any does on a busy machine. */
const PROGRESS = /^(Checking|Comparing|Hashing|Writing): \d+ of \d+\n/gm;

/** Runs the built command to its end. */
export async function vmgate(args, env = {}, { input = '', ...options } = {}) {
  const running = launch(args, env, options);
  running.child.stdin.end(input);
  const code = await running.exited;
  return { code, stdout: running.stdout, stderr: running.stderr.replace(PROGRESS, '') };
}
