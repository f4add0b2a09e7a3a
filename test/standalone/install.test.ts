import { execFile } from 'node:child_process';
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { launch, ROOT, scratch } from '../support/command.js';
import { startStandalone } from '../support/standalone.js';
import { NEW_PIN } from '../support/stores.js';

const run = (cwd, file, ...args) => promisify(execFile)(file, args, { cwd });
const NPM = ['--prefer-offline', '--no-audit', '--no-fund'];

/** A copy of the working tree as a repository, so that building it does not disturb the tests that are running. */
let repository;
beforeAll(async () => {
  repository = scratch();
  const skipped = /^(\.git|\.vmgate|\.env|node_modules|dist|build)$/;
  for (const name of readdirSync(ROOT).filter((each) => !skipped.test(each)))
    cpSync(join(ROOT, name), join(repository, name), { recursive: true });
  await run(repository, 'git', 'init', '-q');
  // Most of it is audio, which takes seconds to compress.
  await run(repository, 'git', 'config', 'core.compression', '0');
  await run(repository, 'git', 'config', 'pack.window', '0');
  await run(repository, 'git', 'add', '.');
  await run(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-qm', 'test');
});

async function packed() {
  await run(repository, 'npm', 'pack', ...NPM);
  return join(
    repository,
    readdirSync(repository).find((name) => name.endsWith('.tgz')),
  );
}

test.each([
  ['a git URL', () => `git+file://${repository}`],
  ['the packed file', packed],
])('installed from %s, standalone takes a call from "vmgate call"', { timeout: 300_000 }, async (_name, source) => {
  const cwd = scratch();
  await run(cwd, 'npm', 'install', '--global', '--prefix', cwd, ...NPM, await source());
  const where = { cwd, main: join(cwd, 'bin/vmgate') };
  const pin = /one-time PIN (\d+)/.exec((await startStandalone(join(cwd, '.vmgate'), where)).stdout)[1];

  const call = launch(['call'], {}, where);
  const answer = async (words, keys) => {
    await expect.poll(() => call.stdout).toContain(words);
    call.child.stdin.write(keys);
  };
  await answer('< Please enter your PIN, then press pound.', `${pin}#`);
  await answer('< Welcome to voicemail.', `${NEW_PIN}#${NEW_PIN}#`);
  await answer('< Your PIN has been changed.', '##1');
  await answer('< you have', 'q');
  expect(await call.exited).toBe(0);
  expect(call.stdout).toMatch(/> ••••••••#\n.*You hung up.\n$/s);
  expect(call.stdout).not.toMatch(new RegExp(`${pin}|${NEW_PIN}`));
});
