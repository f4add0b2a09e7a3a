/**
 * Loads the one script that `tools/build.mjs` makes of the commands and their libraries. Finding and compiling a
 * thousand modules would take longer than most commands do, so the build also keeps what V8 has compiled.
 */
import buffer = require('node:buffer');
import fs = require('node:fs');
import path = require('node:path');
import url = require('node:url');
import vm = require('node:vm');

interface Commands {
  run(): Promise<unknown>;
  loadAll(): Promise<unknown>;
}

const SOURCE = path.join(__dirname, 'commands.js');
/** Any other Node compiles the script for itself. */
const COMPILED = path.join(__dirname, `commands-${process.version}-${process.platform}-${process.arch}.v8`);

const cachedData = fs.existsSync(COMPILED) ? fs.readFileSync(COMPILED) : undefined;
const bytes = fs.readFileSync(SOURCE);
const script = new vm.Script(bytes.toString(buffer.isAscii(bytes) ? 'latin1' : 'utf8'), {
  filename: SOURCE,
  cachedData,
});
const loaded = { exports: {} as Commands };
script.runInThisContext()(loaded, require, (name: string) => import(name), url.pathToFileURL(SOURCE).href);

/** V8 compiles a function when it is first called, so every module is loaded beforehand. */
async function saveCompiled(): Promise<void> {
  await loaded.exports.loadAll();
  fs.writeFileSync(COMPILED, script.createCachedData());
}

export = { run: loaded.exports.run, saveCompiled };
