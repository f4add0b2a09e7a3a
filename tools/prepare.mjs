// Makes a checkout runnable: installs and builds, each only when its inputs have changed.
import '../src/cli/check-node.cjs';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  realpathSync,
  statSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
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

function install(folder, which) {
  // npm hands its flags down to the scripts that it runs, as in "npm install --global" and "npm pack --dry-run".
  const here = [`--prefix=${folder}`, '--global=false', '--location=project', '--dry-run=false'];
  run('Installing npm packages...', 'npm', 'ci', ...here, which, '--ignore-scripts', '--no-audit', '--no-fund');
}

const packagesIn = (lock) => (existsSync(lock) ? JSON.parse(readFileSync(lock, 'utf8')).packages : {});

// npm writes this when it has finished installing. It lacks the optional packages of other platforms.
const installed = packagesIn('node_modules/.package-lock.json');
const isInstalled = Object.entries(packagesIn('package-lock.json')).every(([path, { version, optional }]) =>
  installed[path] ? installed[path].version === version : optional || path === '',
);
if (!isInstalled) install('.', '--include=dev');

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

// For "npm install --global GIT-URL", npm runs a second npm in a temporary clone. That one inherits --global, and puts a
// link to the clone in place of the folder that the first is filling. Once it has ended, the folder is made again.
const { npm_config_global_prefix: prefix = '', _PACOTE_NO_PREPARE_: isSecondNpm } = process.env;
const target = join(prefix, 'lib/node_modules/vmgate');
const isTemporary = /_cacache\/tmp\/git-clone/.test(process.cwd());
if (isTemporary && !isSecondNpm && existsSync(target) && realpathSync(target) === process.cwd()) {
  unlinkSync(target);
  for (const file of ['package.json', 'package-lock.json']) cpSync(file, join(target, file));
  install(target, '--omit=dev');
}
