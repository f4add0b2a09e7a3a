// Makes a checkout runnable: installs and builds, each only when its inputs have changed.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const STAMP = 'dist/.built';

function run(message, command, ...args) {
  console.error(message);
  try {
    execFileSync(command, args, { stdio: ['ignore', 2, 2] });
  } catch {
    process.exit(1);
  }
}

const packagesIn = (lock) => (existsSync(lock) ? JSON.parse(readFileSync(lock, 'utf8')).packages : {});

// npm writes this when it has finished installing. It lacks the optional packages of other platforms.
const installed = packagesIn('node_modules/.package-lock.json');
const isInstalled = Object.entries(packagesIn('package-lock.json')).every(([path, { version, optional }]) =>
  installed[path] ? installed[path].version === version : optional || path === '',
);
if (!isInstalled)
  run('Installing npm packages...', 'npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');

const sources = readdirSync('src', { recursive: true })
  .map((name) => join('src', name))
  .filter((path) => statSync(path).isFile())
  .sort();
const hash = createHash('sha256').update(process.version);
for (const file of ['package-lock.json', 'tsconfig.json', 'tools/build.mjs', ...sources])
  hash.update(file).update(readFileSync(file));
const digest = hash.digest('hex');
if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== digest) {
  run('Building...', process.execPath, 'tools/build.mjs');
  writeFileSync(STAMP, digest);
}
