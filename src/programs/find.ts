/** Finds each program on the machine, or else unpacks it from Debian's packages. */
import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Fetching, hasApt, unpack } from './apt.js';
import { findOnPath, isExecutable, type Program, run } from './program.js';

export interface AsteriskInstall {
  readonly program: Program;
  readonly modules: string;
  /** Holds `documentation` and `rest-api`. */
  readonly data: string;
  /** The stock English recordings. */
  readonly sounds: string;
}

export interface PostgresInstall {
  readonly initdb: Program;
  readonly postgres: Program;
}

export interface BaresipInstall {
  readonly program: Program;
  readonly modules: string;
}

const OLDEST_ASTERISK = 20;
const OLDEST_POSTGRES = 14;

const entriesOf = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);

/** Where a tree keeps its libraries, such as `usr/lib/x86_64-linux-gnu`. */
export function libraryFolders(root: string): string[] {
  const multiarch = ['usr/lib', 'lib'].flatMap((lib) =>
    entriesOf(join(root, lib))
      .filter((name) => name.includes('-linux-'))
      .map((name) => join(root, lib, name)),
  );
  return [...multiarch, join(root, 'usr/lib'), join(root, 'usr/lib64'), join(root, 'usr/local/lib')].filter(existsSync);
}

const findLibrary = (root: string, path: string): string | undefined =>
  libraryFolders(root)
    .map((folder) => join(folder, path))
    .find(existsSync);

/** A program of the machine's own release, which brings only the libraries that the machine lacks. */
export const unpacked = (root: string, path: string): Program => ({
  command: [join(root, path)],
  env: { LD_LIBRARY_PATH: libraryFolders(root).join(':') },
});

export async function findRedis(fetching: Fetching): Promise<Program> {
  const installed = findOnPath('redis-server');
  if (installed) return { command: [installed] };
  return unpacked(
    await unpack({ name: 'redis', packages: ['redis-server', 'redis-tools'] }, fetching),
    'usr/bin/redis-server',
  );
}

export async function findBaresip(fetching: Fetching): Promise<BaresipInstall> {
  const installed = findOnPath('baresip');
  const modules = findLibrary('/', 'baresip/modules');
  if (installed && modules) return { program: { command: [installed] }, modules };
  const root = await unpack({ name: 'baresip', packages: ['baresip-core'] }, fetching);
  return { program: unpacked(root, 'usr/bin/baresip'), modules: findLibrary(root, 'baresip/modules') ?? root };
}

/** `major` is the version that made the data, if there is any yet: no other can open it. */
export async function findPostgres(major: number | undefined, fetching: Fetching): Promise<PostgresInstall> {
  const search = async (
    folders: string[],
    program: (path: string) => Program,
  ): Promise<PostgresInstall | undefined> => {
    for (const bin of folders.filter((folder) => isExecutable(join(folder, 'initdb')))) {
      const postgres = program(join(bin, 'postgres'));
      const version = await versionOf(postgres, '--version');
      if (major ? version === major : version >= OLDEST_POSTGRES)
        return { postgres, initdb: program(join(bin, 'initdb')) };
    }
    return undefined;
  };
  const debianFolders = (root: string): string[] =>
    entriesOf(join(root, 'usr/lib/postgresql'))
      .sort((a, b) => Number(b) - Number(a))
      .map((version) => join(root, 'usr/lib/postgresql', version, 'bin'));

  const onPath = findOnPath('postgres');
  const installed = await search([...debianFolders('/'), ...(onPath ? [dirname(onPath)] : [])], (path) => ({
    command: [path],
  }));
  if (installed) return installed;
  const root = await unpack({ name: 'postgresql', packages: ['postgresql'] }, fetching);
  const found = await search(debianFolders(root), (path) => ({ ...unpacked(root, ''), command: [path] }));
  if (!found)
    throw new Error(
      `PostgreSQL ${major ?? `${OLDEST_POSTGRES} or later`} is needed to open this home. Install it and try again.`,
    );
  return found;
}

export async function findAsterisk(fetching: Fetching): Promise<AsteriskInstall> {
  const onPath = findOnPath('asterisk');
  const installed = onPath && asteriskIn('/', { command: [onPath] });
  // `vmgate call` recognises prompts by their exact samples, which only the wav recordings keep.
  const complete = installed && (existsSync(join(installed.sounds, 'vm-goodbye.wav')) || !hasApt());
  if (complete && (await versionOf(installed.program, '-V')) >= OLDEST_ASTERISK) return installed;
  return (await unpackAsterisk(fetching)).install;
}

/** What starts a program of a bundle that brings its own C library. */
export function ownLoader(root: string): [string, ...string[]] | undefined {
  const folders = libraryFolders(root);
  const [loader] = folders.flatMap((folder) =>
    entriesOf(folder)
      .filter((name) => /^ld(-linux|64)/.test(name))
      .map((name) => join(folder, name)),
  );
  return loader ? [loader, '--library-path', folders.join(':')] : undefined;
}

/** Debian's stable releases have no Asterisk. This one runs on its own C library, apart from the system's. */
export async function unpackAsterisk(fetching: Fetching): Promise<{ root: string; install: AsteriskInstall }> {
  const packages = ['asterisk', 'asterisk-modules', 'asterisk-core-sounds-en-wav'];
  const root = await unpack({ name: 'asterisk', packages, suites: ['forky', 'sid'] }, fetching);
  const loader = ownLoader(root);
  const found = loader && asteriskIn(root, { command: [...loader, join(root, 'usr/sbin/asterisk')] });
  if (!found) throw new Error(`The Asterisk in ${root} is incomplete. Delete that folder and try again.`);
  return { root, install: found };
}

function asteriskIn(root: string, program: Program): AsteriskInstall | undefined {
  const voicemail = findLibrary(root, 'asterisk/modules/app_voicemail.so');
  const modules = voicemail && dirname(voicemail);
  const data = ['usr/share/asterisk', 'var/lib/asterisk']
    .map((folder) => join(root, folder))
    .find((folder) => existsSync(join(folder, 'rest-api')));
  const sounds = data && ['en_US_f_Allison', 'en'].map((voice) => join(data, 'sounds', voice)).find(existsSync);
  if (!modules || !data || !sounds || !existsSync(join(modules, 'res_config_pgsql.so'))) return undefined;
  return { program, modules, data, sounds };
}

async function versionOf(program: Program, flag: string): Promise<number> {
  const output = await run({ ...program, command: [...program.command, flag] }).catch(() => '');
  return Number(/\d+/.exec(output)?.[0] ?? 0);
}
