// Bundles src and its libraries into dist, and copies the SQL, Lua and other files that the code reads.
import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const forNode = { platform: 'node', target: 'node20', logLevel: 'error' };

/** A module finds its files as if it stood at its own place in dist, and imports what is installed through the loader. */
const ownPlaces = {
  name: 'own places',
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const place = `new URL(${JSON.stringify(relative('src/cli', path))}, bundleUrl).href`;
      let contents = readFileSync(path, 'utf8').replaceAll('import.meta.url', place);
      for (const name of Object.keys(dependencies))
        contents = contents.replaceAll(`await import('${name}')`, `await importInstalled('${name}')`);
      return { contents, loader: 'ts' };
    }),
};

function bundleCommands() {
  const commands = readdirSync('src/cli/commands').map((file) => `import('./commands/${file}')`);
  const contents = `
    export const run = () => import('./main.ts');
    export const loadAll = () => Promise.all([import('./program.ts'), import('../ari/library.ts'), ${commands}]);`;
  return build({
    ...forNode,
    stdin: { contents, resolveDir: 'src/cli' },
    outfile: 'dist/cli/commands.js',
    bundle: true,
    format: 'cjs',
    external: Object.keys(dependencies),
    // A cached script cannot import. Without templates it is all ASCII, which loads faster.
    supported: { 'dynamic-import': false, 'template-literal': false },
    banner: { js: '(function (module, require, importInstalled, bundleUrl) {' },
    footer: { js: '})' },
    define: { 'import.meta.url': 'bundleUrl' },
    minifyWhitespace: true,
    lineLimit: 200,
    legalComments: 'none',
    plugins: [ownPlaces],
    metafile: true,
  });
}

function licenceOf(folder) {
  const { name, version, license = '' } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
  return [`== ${name} ${version} ${license}`, ...files.map((file) => readFileSync(join(folder, file), 'utf8'))];
}

rmSync('dist', { recursive: true, force: true });
cpSync('src', 'dist', { recursive: true, filter: (path) => !/\.c?ts$/.test(path) });
const [{ metafile }] = await Promise.all([
  bundleCommands(),
  build({ ...forNode, entryPoints: ['src/speech/child.ts'], outdir: 'dist/speech', bundle: true, format: 'esm' }),
  build({
    ...forNode,
    entryPoints: ['src/cli/vmgate.cts', 'src/cli/bundle.cts'],
    // A Node that is too old must be able to read these, to say so.
    target: 'node12',
    outdir: 'dist/cli',
    outExtension: { '.js': '.cjs' },
  }),
]);
chmodSync('dist/cli/vmgate.cjs', 0o755);

const libraries = Object.keys(metafile.inputs).flatMap(
  (path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? [],
);
writeFileSync('dist/LICENCES.txt', [...new Set(libraries)].sort().flatMap(licenceOf).join('\n\n'));

await createRequire(import.meta.url)('../dist/cli/bundle.cjs').saveCompiled();
