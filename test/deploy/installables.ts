/** Builds what the tests install, as a user would: from a copy of the working tree with nothing installed or built. */
import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { LAST } from '../releases/release.js';
import { ROOT } from '../support/command.js';
import { timed } from './images.js';
import { must } from './shell.js';

async function packages(folder) {
  const clone = join(folder, 'clone');
  const files = await must(['git', 'ls-files', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const file of files.split('\n').filter((each) => existsSync(join(ROOT, each))))
    cpSync(join(ROOT, file), join(clone, file));
  await must(['npm', 'run', 'package'], { cwd: clone });
  cpSync(join(clone, 'build'), join(folder, 'today'), { recursive: true });
  rmSync(clone, { recursive: true });
}

/** Today's package with a higher version, one more migration and a changed dialplan. */
async function nextRelease(folder) {
  const tree = join(folder, 'tree');
  const lib = join(tree, 'usr/lib/vmgate');
  await must(['sh', '-c', 'dpkg-deb --raw-extract today/*_$(dpkg --print-architecture).deb tree'], { cwd: folder });
  const control = join(tree, 'DEBIAN/control');
  writeFileSync(control, readFileSync(control, 'utf8').replace(/^Version: .*/m, '$&+next'));
  writeFileSync(join(lib, 'dist/postgres/migrations/9999_next.sql'), 'SELECT 1;\n');
  appendFileSync(join(lib, 'asterisk-config/vmgate-dialplan.conf'), '\n[vmgate-next]\nexten => s,1,NoOp(renewed)\n');
  mkdirSync(join(folder, 'next'));
  await must(['dpkg-deb', '-Znone', '--build', tree, join(folder, 'next')]);
  rmSync(tree, { recursive: true });
}

/** What the first line of the last release's guide puts in /usr/local. It needs the registry, so it runs here. */
async function lastRelease(folder) {
  const cwd = join(folder, 'last');
  mkdirSync(cwd);
  await must(['sh', '-c', 'git archive "$0" | tar -x -C "$1"', LAST.commit, cwd], { cwd: ROOT });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  await must(['npm', 'pack'], { cwd });
  await must(['sh', '-c', 'npm install --global --prefix ../usr-local ./vmgate-*.tgz'], { cwd });
  rmSync(cwd, { recursive: true });
}

export async function buildInstallables(files, folder) {
  if (files.every((name) => name.startsWith('compose'))) return;
  mkdirSync(folder);
  await timed('npm run package', () => packages(folder));
  await nextRelease(folder);
  await timed('the last release', () => lastRelease(folder));
}
