/**
 * Gets Debian packages without root and without changing the system: the machine's own apt downloads them,
 * signatures checked, with private lists and caches, and they are unpacked into the user's cache folder.
 */
import { existsSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { availableParallelism, homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { findOnPath, type Progress, run } from './program.js';

export interface Bundle {
  readonly name: string;
  readonly packages: readonly string[];
  /** Debian suites to try in order. Such a bundle brings all its libraries. By default: the machine's own release. */
  readonly suites?: readonly string[];
  /** With `suites`: Debian's name for another architecture than the machine's. */
  readonly architecture?: string;
  /** With stable `suites`, and if the machine gets its own. */
  readonly withSecurityUpdates?: boolean;
}

export interface Fetching {
  readonly progress: Progress;
  readonly signal?: AbortSignal;
}

const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

export const cacheFolder = (): string => resolve(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'vmgate');

export const hasApt = (): boolean => Boolean(findOnPath('apt-get') && findOnPath('dpkg-deb'));

/** Resolves to the folder that holds the bundle's files, laid out as they would be under `/`. */
export async function unpack(bundle: Bundle, fetching: Fetching): Promise<string> {
  const cache = cacheFolder();
  // Packages of the machine's own release lean on its libraries, so they do not outlive an upgrade.
  const root = join(cache, bundle.suites ? bundle.name : `${bundle.name}-${await releaseName()}`);
  if (existsSync(root)) return root;
  if (!hasApt()) {
    throw new Error(
      `${bundle.name} is not installed, and this machine has no apt to get it with. Install it with your package manager ` +
        `(Debian calls it ${bundle.packages.join(', ')}) and try again, or use docker-compose.yml.`,
    );
  }

  await mkdir(cache, { recursive: true });
  const work = await mkdtemp(join(cache, '.partial-'));
  try {
    await chmod(work, 0o755);
    const archives = await downloadFromAny(bundle, work, fetching);
    fetching.progress(`${bundle.name}: unpacking ${archives.length} packages into ${root}`);
    await mkdir(join(work, 'root'));
    const extractSome = async (): Promise<void> => {
      for (let deb = archives.pop(); deb; deb = archives.pop()) {
        await run({ command: ['dpkg-deb', '--extract', deb, join(work, 'root')] }, fetching.signal);
      }
    };
    await Promise.all(Array.from({ length: availableParallelism() }, extractSome));
    // The bundle appears whole or not at all. If another process got there first, its copy is as good.
    await rename(join(work, 'root'), root).catch((error: unknown) => existsSync(root) || Promise.reject(error));
    return root;
  } finally {
    await rm(work, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** Resolves to the paths of the bundle's packages, which it puts below `work`. */
export async function downloadFromAny(bundle: Bundle, work: string, fetching: Fetching): Promise<string[]> {
  const causes: string[] = [];
  for (const suite of bundle.suites ?? [undefined]) {
    fetching.progress(`${bundle.name}: downloading with apt${suite ? ` from Debian ${suite}` : ''}`);
    try {
      return await download(bundle, suite, join(work, suite ?? 'own'), fetching.signal);
    } catch (error) {
      fetching.signal?.throwIfAborted();
      causes.push((error as Error).message);
    }
  }
  throw new Error(
    `apt could not get ${bundle.name}. Check that "apt-get update" works, or install it yourself.\n${causes.join('\n')}`,
  );
}

async function download(
  { packages, architecture, withSecurityUpdates = false }: Bundle,
  suite: string | undefined,
  work: string,
  signal?: AbortSignal,
): Promise<string[]> {
  const archives = join(work, 'archives');
  for (const folder of ['lists/partial', 'archives/partial', 'none'])
    await mkdir(join(work, folder), { recursive: true });
  const options: Record<string, string> = { 'Dir::State::lists': join(work, 'lists'), 'Dir::Cache': work };
  if (suite) {
    await writeFile(join(work, 'sources.list'), await sourcesOf(suite, withSecurityUpdates));
    await writeFile(join(work, 'empty'), '');
    Object.assign(options, {
      'Dir::Etc::sourcelist': join(work, 'sources.list'),
      'Dir::Etc::sourceparts': join(work, 'none'),
      'Dir::Etc::preferences': join(work, 'empty'),
      'Dir::Etc::preferencesparts': join(work, 'none'),
      'Dir::State::status': join(work, 'empty'),
      'APT::Default-Release': '',
      ...(architecture && { 'APT::Architecture': architecture, 'APT::Architectures': architecture }),
    });
  }
  // The machine's hooks act on the system's lists and caches, not on these.
  const hooks = ['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success'].map((hook) => `#clear APT::Update::${hook};\n`);
  await writeFile(join(work, 'apt.conf'), hooks.join(''));

  const flags = Object.entries({
    ...options,
    'Debug::NoLocking': 'true',
    'Acquire::Languages': 'none',
    'Acquire::Retries': '3',
  });
  const configured = [
    '-qq',
    '-c',
    join(work, 'apt.conf'),
    ...flags.flatMap(([name, value]) => ['-o', `${name}=${value}`]),
  ];
  const apt = (...args: string[]): Promise<string> =>
    run({ command: ['apt-get', ...configured, ...args], env: aptEnvironment() }, signal);
  // One unreachable third-party source fails the update, yet may leave all that is needed.
  const updateFault = await apt('update').then(
    () => '',
    (error: Error) => `${error.message}\n`,
  );
  await apt('install', '--download-only', '--reinstall', '--no-install-recommends', ...packages).catch(
    (error: Error) => {
      throw new Error(updateFault + error.message);
    },
  );
  return (await readdir(archives)).filter((name) => name.endsWith('.deb')).map((name) => join(archives, name));
}

const aptEnvironment = (): Record<string, string> =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => /^(\w+_proxy|APT_CONFIG)$/i.test(name))) as Record<
    string,
    string
  >;

async function releaseName(): Promise<string> {
  const description = await readFile('/etc/os-release', 'utf8').catch(() => '');
  return /^VERSION_CODENAME=(\w+)/m.exec(description)?.[1] ?? 'unknown';
}

/** From the mirrors that the machine itself gets Debian from. */
async function sourcesOf(suite: string, withSecurityUpdates: boolean): Promise<string> {
  const format = '$(RELEASE) $(COMPONENT) $(REPO_URI)';
  const targets = await run({
    command: ['apt-get', 'indextargets', '--no-release-info', '--format', format],
    env: aptEnvironment(),
  });
  const own = new RegExp(`^(?:${await releaseName()}|(?:old)*stable|testing|unstable|sid) main (\\S+)$`, 'gm');
  const mirrors = [...targets.matchAll(own)].map((match) => match[1] ?? '');
  const mirror = mirrors.find((uri) => /\/debian(\.list)?\/?$/.test(uri)) ?? mirrors[0];
  if (!mirror || !existsSync(KEYRING)) throw new Error("this machine's apt sources name no Debian mirror");
  const security = withSecurityUpdates && /^\w+-security main (\S+)$/m.exec(targets)?.[1];
  const sources = [`${mirror} ${suite}`, ...(security ? [`${security} ${suite}-security`] : [])];
  return sources.map((source) => `deb [signed-by=${KEYRING}] ${source} main\n`).join('');
}
