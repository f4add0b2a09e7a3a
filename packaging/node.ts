/**
 * The package's own Node: Debian 13's, which apt downloads with signatures checked. It brings every library that it
 * loads, the C library too, so it runs alike on Debian 12 and on testing.
 */
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { downloadFromAny, type Fetching, unpack } from '../src/programs/apt.js';
import { libraryFolders, ownLoader } from '../src/programs/find.js';
import { type Program, run, withArguments } from '../src/programs/program.js';

const SUITE = 'trixie';
const FOLDER = '/usr/lib/vmgate/node';
/** Debian's Node reads a few of its own modules from the first. The second is as long, so it can take its place. */
const [DEBIANS_MODULES, OUR_MODULES] = ['/usr/share/nodejs/', '/usr/share/vmgate/'];

/** A Debian package that some of the files come from. */
export interface Origin {
  readonly name: string;
  readonly source: string;
  readonly version: string;
  readonly copyright: string;
}

/** Debian 12's leaves an arm64 program with a header that points at the wrong notes, so that it cannot be run. */
async function findPatchelf(fetching: Fetching): Promise<Program> {
  const root = await unpack({ name: 'patchelf', packages: ['patchelf'], suites: [SUITE] }, fetching);
  const loader = ownLoader(root);
  if (!loader) throw new Error(`The patchelf in ${root} is incomplete. Delete that folder and try again.`);
  return { command: [...loader, join(root, 'usr/bin/patchelf')] };
}

/** Unpacks Node and all that it depends on into `root`. */
async function unpackNode(architecture: string, root: string, fetching: Fetching): Promise<Origin[]> {
  const bundle = { name: 'node', packages: ['nodejs'], suites: [SUITE], architecture, withSecurityUpdates: true };
  const format = ['Package', 'source:Package', 'source:Version'].map((field) => `\${${field}}`).join(' ');
  const described: string[] = [];
  for (const deb of await downloadFromAny(bundle, dirname(root), fetching)) {
    await run({ command: ['dpkg-deb', '--extract', deb, root] });
    described.push(await run({ command: ['dpkg-deb', `--showformat=${format}`, '--show', deb] }));
  }
  return described.sort().map((line) => {
    const [name = '', source = '', version = ''] = line.split(' ');
    return { name, source, version, copyright: readFileSync(join(root, 'usr/share/doc', name, 'copyright'), 'utf8') };
  });
}

/** Puts Node into `tree`, with the libraries that it and the native `addons` need. `work` is an empty folder. */
export async function addNode(
  tree: string,
  architecture: string,
  addons: readonly string[],
  work: string,
  fetching: Fetching,
): Promise<Origin[]> {
  const root = join(work, 'root');
  const origins = await unpackNode(architecture, root, fetching);
  const program = await findPatchelf(fetching);
  const patchelf = async (...args: string[]): Promise<string> => (await run(withArguments(program, ...args))).trim();
  const copy = (from: string, to: string): string => {
    cpSync(realpathSync(from), join(tree, to));
    return join(tree, to);
  };

  mkdirSync(join(tree, FOLDER), { recursive: true });
  const node = copy(join(root, 'usr/bin/node'), join(FOLDER, 'node'));
  const needing = [node, ...addons];
  for (const file of needing) {
    for (const name of (await patchelf('--print-needed', file)).split('\n').filter(Boolean)) {
      if (existsSync(join(tree, FOLDER, name))) continue;
      const library = libraryFolders(root)
        .map((folder) => join(folder, name))
        .find(existsSync);
      if (!library) throw new Error(`${basename(file)} needs ${name}, which Debian's nodejs does not bring`);
      needing.push(copy(library, join(FOLDER, name)));
    }
  }
  const loader = basename(await patchelf('--print-interpreter', node));
  await patchelf('--set-interpreter', join(FOLDER, loader), node);
  // Unlike a RUNPATH, an RPATH also serves the libraries' own needs, and the addons'.
  await patchelf('--force-rpath', '--set-rpath', FOLDER, node);

  const libnode = needing.find((file) => basename(file).startsWith('libnode.')) ?? node;
  const code = readFileSync(libnode, 'latin1');
  for (const [path, name = ''] of code.matchAll(new RegExp(`${DEBIANS_MODULES}([\\w./-]+\\.js)`, 'g')))
    copy(join(root, path), join(OUR_MODULES, name));
  writeFileSync(libnode, code.replaceAll(DEBIANS_MODULES, OUR_MODULES), 'latin1');
  return origins;
}
