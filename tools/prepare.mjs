// Makes a checkout runnable: installs and builds, each only when its inputs have changed.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

function whenChanged(stamp, inputs, message, command, ...args) {
  const hash = createHash('sha256');
  for (const file of inputs) hash.update(file).update(readFileSync(file));
  const digest = hash.digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  console.error(message);
  try {
    execFileSync(command, args, { stdio: ['ignore', 2, 2] });
  } catch {
    process.exit(1);
  }
  writeFileSync(stamp, digest);
}

const sources = readdirSync('src', { recursive: true })
  .map((name) => join('src', name))
  .filter((path) => statSync(path).isFile())
  .sort();

const install = ['npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
whenChanged('node_modules/.installed', ['package-lock.json'], 'Installing npm packages...', ...install);
whenChanged('dist/.built', ['tsconfig.json', ...sources], 'Building...', process.execPath, 'tools/build.mjs');
