/** Builds every image that the tests run. This is the only part that reaches the Debian mirror and the npm registry. */
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'yaml';
import { unpackAsterisk } from '../../src/programs/find.js';
import { ROOT } from '../support/command.js';
import { attempt, LIMITS, must, podman } from './shell.js';

const STAND_INS = {
  debian: 'docker.io/library/debian:forky-slim',
  node: 'docker.io/library/node:22-slim',
  redis: 'docker.io/library/redis:7',
  postgres: 'docker.io/library/postgres:17',
};

export async function timed(what, work) {
  const start = Date.now();
  await work();
  console.error(`${what}: ${Math.round((Date.now() - start) / 1000)} s`);
}

/** Lets every job end before it reports a failure, so that none outlives the clean-up. */
export async function together(...jobs) {
  const failure = (await Promise.allSettled(jobs)).find(({ status }) => status === 'rejected');
  if (failure) throw failure.reason;
}

async function debianMirror() {
  const format = '$(RELEASE) $(COMPONENT) $(REPO_URI)';
  const targets = await must(['apt-get', 'indextargets', '--no-release-info', '--format', format]);
  const release = /^VERSION_CODENAME=(\w+)/m.exec(readFileSync('/etc/os-release', 'utf8'))?.[1];
  const own = new RegExp(`^(?:${release}|(?:old)*stable|testing|unstable|sid) main (\\S+)$`, 'gm');
  const mirrors = [...targets.matchAll(own)].map((match) => match[1]);
  if (mirrors.length === 0) throw new Error("this machine's apt sources name no Debian mirror");
  return mirrors.find((uri) => /\/debian\/?$/.test(uri)) ?? mirrors[0];
}

async function base(suite, cache, work) {
  const image = `localhost/debootstrap:${suite}`;
  if ((await attempt(['podman', 'image', 'exists', image])).code === 0) return;
  const archive = join(cache, `${suite}.tar`);
  if (!existsSync(archive)) {
    const root = join(work, suite);
    // An older debootstrap has no script under a newer suite's name, and they are all sid's.
    await must(['unshare', '--mount', 'debootstrap', '--variant=minbase', suite, root, await debianMirror(), 'sid']);
    await must(['tar', '-C', root, '--exclude=*.deb', '-cf', `${archive}.partial`, '.']);
    renameSync(`${archive}.partial`, archive);
  }
  await podman('import', '--change', 'ENV=PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin', archive, image);
}

/** The files that let apt and npm in an image reach what they reach on this machine. */
async function writeMachineSettings(root) {
  const put = (path, text) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  };
  const acquire = (await must(['apt-config', 'dump', 'Acquire']))
    .split('\n')
    .filter((line) => /^Acquire::(Check-|https?::Proxy)/i.test(line));
  put('etc/apt/apt.conf.d/machine', [...acquire, 'Acquire::Languages "none";', ''].join('\n'));
  put('etc/dpkg/dpkg.cfg.d/unsafe-io', 'force-unsafe-io\n');
  const certificates = '/etc/ssl/certs/ca-certificates.crt';
  const trusted = [certificates, process.env.NODE_EXTRA_CA_CERTS, await must(['npm', 'config', 'get', 'cafile'])];
  const present = [...new Set(trusted)].filter((file) => file && existsSync(file));
  const bundle = present.map((file) => readFileSync(file, 'utf8')).join('\n');
  put(certificates, bundle);
  put('etc/npm-ca.crt', bundle);
  const registry = await must(['npm', 'config', 'get', 'registry']);
  put('root/.npmrc', `registry=${registry}\ncafile=/etc/npm-ca.crt\naudit=false\nupdate-notifier=false\n`);
}

/** Debian has no Node 22, so its official binary comes from the npm registry, laid out as under /usr/local. */
async function node22(cache) {
  const folder = join(cache, 'node-22');
  if (existsSync(folder)) return folder;
  const partial = `${folder}.partial`;
  const binary = `node-linux-${process.arch}`;
  rmSync(partial, { recursive: true, force: true });
  const flags = ['--prefix', join(partial, 'lib'), '--ignore-scripts', '--no-audit', '--no-save'];
  await must(['npm', 'install', ...flags, `${binary}@22`, 'npm@10']);
  mkdirSync(join(partial, 'bin'));
  symlinkSync(`../lib/node_modules/${binary}/bin/node`, join(partial, 'bin/node'));
  symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(partial, 'bin/npm'));
  renameSync(partial, folder);
  return folder;
}

const BUILD = [
  'build',
  '--network=host',
  '--pull-never',
  '--format=docker',
  ...LIMITS.map((each) => `--ulimit=${each}`),
];
const build = (tag, ...args) => timed(tag, () => podman(...BUILD, '--tag', tag, ...args));

/** Builds what the test files of these names need. */
export async function buildImages(files, cache, work) {
  const context = join(work, 'context');
  cpSync(join(ROOT, 'test/deploy/stand-ins'), context, { recursive: true });
  await writeMachineSettings(join(context, 'machine'));
  const standIn = (target) => build(STAND_INS[target] ?? `localhost/${target}`, '--target', target, context);
  const copy = (folder, name) => must(['cp', '-a', folder, join(context, name)]);

  async function forCompose() {
    const { services } = parse(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8'));
    // Under the name that podman-compose would give it.
    const service = (name, { context, dockerfile } = services[name].build) =>
      build(`localhost/vmgate_${name}`, '--file', join(ROOT, context, dockerfile), join(ROOT, context));
    await together(base('trixie', cache, work), copy(await node22(cache), 'node'));
    await standIn('node');
    await together(
      service('asterisk'),
      service('app'),
      standIn('postgres').then(() => standIn('redis')),
    );
  }

  async function forThePackage() {
    const { root } = await unpackAsterisk({ progress: console.error });
    await together(base('bookworm', cache, work), copy(root, 'asterisk'));
    await together(
      standIn('pbx-12'),
      standIn('pbx-testing').then(() => standIn('pbx-with-node')),
    );
  }

  await base('forky', cache, work);
  await standIn('debian');
  if (files.some((name) => name.startsWith('compose'))) await forCompose();
  if (files.some((name) => name.startsWith('package'))) await forThePackage();
  await podman('image', 'prune', '--force');
}
