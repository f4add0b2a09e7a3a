/** `npm run package [-- ARCHITECTURE...]`: builds `build/vmgate_VERSION_ARCHITECTURE.deb`. It needs apt, and no root. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  cpSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { globSync } from 'tinyglobby';
import { buildProgram } from '../src/cli/program.js';
import { hasApt } from '../src/programs/apt.js';
import { bashCompletion, manualPage } from './manual.js';
import { addNode, type Origin } from './node.js';

/** Debian's names, and npm's. */
const CPUS: Readonly<Record<string, string>> = { amd64: 'x64', arm64: 'arm64' };
const LIB = 'usr/lib/vmgate';
const DOC = 'usr/share/doc/vmgate';
const MAINTAINER = `${process.env.DEBFULLNAME || 'vmgate maintainers'} <${process.env.DEBEMAIL || 'vmgate@example.org'}>`;

const read = (path: string): string => readFileSync(path, 'utf8');
const { version } = JSON.parse(read('package.json'));
const now = new Date();

function put(tree: string, path: string, content: string): void {
  mkdirSync(dirname(join(tree, path)), { recursive: true });
  writeFileSync(join(tree, path), path.endsWith('.gz') ? gzipSync(content, { level: 9 }) : content);
}

const filesIn = (folder: string, pattern = '**'): string[] =>
  globSync(pattern, { cwd: folder, dot: true, followSymbolicLinks: false }).sort();

/** The libraries that are not bundled into `dist`, with the native code of that architecture. */
function addLibraries(lib: string, cpu: string): void {
  cpSync('package-lock.json', join(lib, 'package-lock.json'));
  const flags = ['--omit=dev', '--ignore-scripts', '--no-bin-links', '--no-audit', '--no-fund', '--loglevel=error'];
  const target = ['--os=linux', `--cpu=${cpu}`, '--libc=glibc', `--prefix=${lib}`];
  execFileSync('npm', ['ci', ...flags, ...target], { stdio: ['ignore', 'ignore', 'inherit'] });
  const unused = ['package-lock.json', 'node_modules/{@types,@node-rs/*-musl}', '**/.*', '**/*.{map,ts,mts,cts}'];
  const commands = ['node_modules/node-pg-migrate/bin', 'node_modules/jiti/lib/jiti-cli.mjs'];
  for (const path of globSync([...unused, ...commands], {
    cwd: lib,
    absolute: true,
    onlyFiles: false,
    expandDirectories: false,
  }))
    rmSync(path, { recursive: true, force: true });
}

function addProgram(tree: string, cpu: string): void {
  const lib = join(tree, LIB);
  put(lib, 'package.json', read('package.json'));
  addLibraries(lib, cpu);
  // What V8 has compiled is of no use to another Node. postinst makes it anew.
  const filter = (path: string): boolean => !/(\.v8|\.built|generate\.mjs|LICENCES\.txt)$/.test(path);
  for (const name of ['dist', 'prompts', 'asterisk-config', 'dovecot-config', '.env.example'])
    cpSync(name, join(lib, name), { recursive: true, filter });
  execFileSync('find', [lib, '-type', 'd', '-empty', '-delete']);
  cpSync('packaging/scripts', join(lib, 'scripts'), { recursive: true });
  put(lib, 'dist/cli/vmgate.cjs', read('dist/cli/vmgate.cjs').replace(/^#!.*\n/, ''));
  put(tree, 'usr/bin/vmgate', `#!/bin/sh\nexec /${LIB}/node/node /${LIB}/dist/cli/vmgate.cjs "$@"\n`);
  for (const name of readdirSync('systemd')) {
    const unit = read(join('systemd', name)).replaceAll('/usr/bin/env vmgate', '/usr/bin/vmgate');
    put(tree, `usr/lib/systemd/system/${name}`, unit.replace(/^#.*\n#SupplementaryGroups.*\n/m, ''));
  }
  put(tree, 'usr/lib/systemd/system-generators/vmgate-generator', read('packaging/vmgate-generator'));
  put(tree, 'etc/apt/apt.conf.d/50vmgate', read('packaging/apt.conf'));
  put(tree, 'etc/fail2ban/filter.d/vmgate.conf', read('fail2ban/vmgate.conf'));
}

function addDocuments(tree: string, origins: readonly Origin[]): void {
  const program = buildProgram();
  put(tree, 'usr/share/man/man1/vmgate.1.gz', manualPage(program, now));
  put(tree, 'usr/share/bash-completion/completions/vmgate', bashCompletion(program));
  put(tree, 'usr/share/lintian/overrides/vmgate', read('packaging/lintian-overrides'));
  cpSync('docs', join(tree, DOC, 'manual'), { recursive: true });
  symlinkSync('../../../lib/vmgate/.env.example', join(tree, DOC, '.env.example'));
  const signature = ` -- ${MAINTAINER}  ${now.toUTCString().replace('GMT', '+0000')}`;
  const change = `vmgate (${version}) stable; urgency=medium\n\n  * The changes are in the repository's history.`;
  put(tree, `${DOC}/changelog.gz`, `${change}\n\n${signature}\n`);

  put(tree, `${DOC}/copyright`, read('packaging/copyright'));
  const modules = join(tree, LIB, 'node_modules');
  const unbundled = filesIn(modules, '**/{licen[cs]e,LICEN[CS]E}*').map(
    (path) => `== ${dirname(path)}\n\n${read(join(modules, path))}`,
  );
  put(tree, `${DOC}/licences/npm.txt`, [read('dist/LICENCES.txt'), ...unbundled].join('\n\n'));
  for (const { name, copyright } of origins) put(tree, `${DOC}/licences/${name}.txt`, copyright);
}

/** Whatever the umask and the checkout's modes were. */
function setModes(tree: string): void {
  execFileSync('chmod', ['-R', 'a-x,u=rwX,go=rX', tree]);
  const isScript = (path: string): boolean => readFileSync(join(tree, path)).subarray(0, 2).toString() === '#!';
  for (const path of [...filesIn(tree, `${LIB}/node/{node,ld-*}`), ...filesIn(tree).filter(isScript)])
    chmodSync(join(tree, path), 0o755);
}

function addControl(tree: string, architecture: string, origins: readonly Origin[]): void {
  const files = filesIn(tree).filter((path) => lstatSync(join(tree, path)).isFile());
  const contents = files.map((path) => readFileSync(join(tree, path)));
  const sums = contents.map((bytes, index) => `${createHash('md5').update(bytes).digest('hex')}  ${files[index]}\n`);
  const values: Record<string, string | number> = {
    VERSION: version,
    ARCHITECTURE: architecture,
    MAINTAINER,
    KIBIBYTES: contents.reduce((sum, { length }) => sum + Math.ceil(length / 1024), 0),
    SOURCES: [...new Set(origins.map((origin) => `${origin.source} (= ${origin.version})`))].sort().join(', '),
  };
  for (const name of readdirSync('packaging/control')) {
    const text = read(join('packaging/control', name)).replace(/\{\{(\w+)\}\}/g, (_, key) => String(values[key]));
    put(tree, `DEBIAN/${name}`, text);
  }
  put(tree, 'DEBIAN/md5sums', sums.join(''));
}

async function buildPackage(architecture: string, cpu: string): Promise<string> {
  const work = mkdtempSync(join(tmpdir(), 'vmgate-package-'));
  const tree = join(work, 'tree');
  const deb = `build/vmgate_${version}_${architecture}.deb`;
  const progress = (message: string): void => console.error(`${basename(deb)}: ${message}`);
  try {
    addProgram(tree, cpu);
    const addons = filesIn(tree, '**/*.node').map((path) => join(tree, path));
    if (addons.length === 0 || !addons.every((path) => path.includes(`linux-${cpu}-gnu`)))
      throw new Error(`npm did not install Argon2 for ${architecture} alone. Use npm 10.5 or later.`);
    const origins = await addNode(tree, architecture, addons, join(work, 'node'), { progress });
    addDocuments(tree, origins);
    addControl(tree, architecture, origins);
    setModes(tree);
    progress('compressing');
    mkdirSync('build', { recursive: true });
    const flags = ['--root-owner-group', '-Zxz', '-z1'];
    execFileSync('dpkg-deb', [...flags, '--build', tree, `${deb}.partial`], { stdio: ['ignore', 'ignore', 'inherit'] });
    renameSync(`${deb}.partial`, deb);
    return deb;
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

try {
  const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CPUS);
  const unknown = wanted.find((name) => !Object.hasOwn(CPUS, name));
  if (unknown !== undefined)
    throw new Error(`The architectures are ${Object.keys(CPUS).join(' and ')}, not "${unknown}".`);
  if (!hasApt()) throw new Error('The package is built with apt and dpkg-deb, so build it on Debian.');
  for (const [architecture, cpu] of Object.entries(CPUS))
    if (wanted.includes(architecture)) console.log(await buildPackage(architecture, cpu));
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
