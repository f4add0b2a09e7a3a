/** Runs a release and today's build alike: as commands and servers, never through their modules. */
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { cacheFolder } from '../../src/programs/apt.js';
import { withoutAsterisk } from '../support/branch.js';
import { launch, MAIN, ROOT, scratch, vmgate } from '../support/command.js';
import { Stores } from '../support/stores.js';
import { until } from '../support/until.js';
import { Client, webSettings } from '../support/web.js';

/** Oldest first. For the next release, add a row and run record.ts. */
export const RELEASES = [
  { version: '0.1', commit: '66fb62a', folder: 'first-release', migrations: 8 },
  { version: '0.2', commit: 'fc75c88', folder: 'second-release', migrations: 15 },
];
export const FIRST = RELEASES[0];
export const LAST = RELEASES.at(-1);
export const TODAY = { root: ROOT, main: MAIN };

export const execute = promisify(execFile);
export const fixturePath = (release, name = '') => join(ROOT, 'test/fixtures', release.folder, name);
export const fixture = (release, name) => readFileSync(fixturePath(release, name), 'utf8');

/** Builds a release in a scratch folder, with this checkout's packages. What it compiled is kept for the next run. */
export async function build(release) {
  const { commit } = release;
  const root = scratch();
  const archive = join(root, 'release.tar');
  await execute('git', ['archive', '--output', archive, commit], { cwd: ROOT }).catch((error) => {
    throw new Error(
      `This needs the release at commit ${commit}, from git's history. ` +
        `Use a full clone, or run "git fetch --unshallow". (${(error.stderr || error.message).trim()})`,
    );
  });
  await execute('tar', ['-xf', archive], { cwd: root });
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'));
  const kept = join(cacheFolder(), `release-${commit}.tar`);
  if (existsSync(kept)) await execute('tar', ['-xf', kept], { cwd: root });
  else {
    await execute(process.execPath, ['tools/build.mjs'], { cwd: root });
    const partial = `${kept}.${process.pid}`;
    mkdirSync(cacheFolder(), { recursive: true });
    await execute('tar', ['-cf', partial, 'dist'], { cwd: root });
    renameSync(partial, kept);
  }
  return { ...release, root, main: join(root, 'dist/cli/vmgate.cjs') };
}

const pageSettings = () => webSettings({ asterisk: { spool: scratch() } });
export const sparePort = async () => (await pageSettings()).HTTP_PORT;

/** Leaves the stores as if no release had touched them. */
export async function erase(stores) {
  await stores.sql('DROP SCHEMA IF EXISTS vmgate CASCADE');
  const roles = await stores.sql(`SELECT oid::regrole::text AS name FROM pg_roles WHERE rolname ~ '^vmgate_'`);
  for (const { name } of roles) await stores.sql(`DROP OWNED BY ${name}; DROP ROLE ${name}`);
  await stores.keys.flushall();
}

export const DATA_GOES_HERE = '-- The data of each dump goes here.\n';

/** Loads one of a release's dumps, which may share a schema.sql. Roles belong to the cluster, and are not in a dump. */
export async function restore(stores, release, name) {
  await erase(stores);
  const roles = JSON.parse(fixture(release, 'surface.json')).sql.roles.map((role) => `CREATE ROLE ${role};`);
  const schema = existsSync(fixturePath(release, 'schema.sql')) ? fixture(release, 'schema.sql') : DATA_GOES_HERE;
  const client = await stores.pool.connect();
  try {
    await client.query(roles.join('') + schema.replace(DATA_GOES_HERE, () => fixture(release, name)));
  } finally {
    // A dump changes the settings of its connection.
    client.release(true);
  }
}

/** A pair of stores, and the release that runs on them. */
export class Site extends Stores {
  release = TODAY;

  async install(release) {
    await erase(this);
    this.release = release;
    await this.must(['migrate']);
  }

  command = (args, options?) => vmgate(args, this.env, { main: this.release.main, ...options });

  /** Runs a command that has to succeed. Resolves to what it printed. */
  async must(args, input = '') {
    const { code, stdout, stderr } = await this.command(args, { input });
    if (code !== 0) throw new Error(`"vmgate ${args.join(' ')}" ended with ${code}: ${stderr}`);
    return stdout;
  }

  /** Runs `vmgate serve` with its pages until it answers. Later commands take it for the centre's address. */
  async serve(args = [], settings = {}) {
    const pages = await pageSettings();
    const env = {
      ...this.env,
      ...(await withoutAsterisk()),
      ...pages,
      ...settings,
    };
    const node = launch(['serve', ...args], env, { main: this.release.main });
    const stop = async (signal = 'SIGTERM') => node.child.kill(signal) && (await node.exited);
    this.cleanups.push(() => stop('SIGKILL'));
    const url = (this.env.WEB_URL = pages.WEB_URL);
    await until(async () => {
      if (node.child.exitCode !== null) throw new Error(`the server ended: ${node.stdout}${node.stderr}`);
      const health = await fetch(`${url}/readyz`).then(
        (response) => response.json(),
        () => null,
      );
      return health?.failing.every((part) => part === 'asterisk');
    }, 'the server to reach its stores');
    // Telephony starts last, after HTTP already answers.
    await until(() => node.stdout.includes('not connected to Asterisk'), 'the server to finish starting');
    return { url, stop };
  }
}

const REFUSALS = { locked: /is locked/, inactive: /is inactive/, wrong: /do not match/, must_change: /be changed/ };

/** One sign-in on the pages, as a word. The session is ended again, as it may count against a limit. */
export async function attempt(url, kind, who, secret) {
  const client = new Client(url);
  const { status, text } = await (kind === 'pin' ? client.signInVisual(who, secret) : client.signIn(who, secret));
  const refusal = Object.keys(REFUSALS).find((word) => REFUSALS[word].test(text));
  if (status !== 200 || !text.includes('Sign out')) return refusal ?? `status ${status}`;
  await client.post(kind === 'pin' ? '/visual/sign-out' : '/account/sign-out');
  return text.includes('Choose a new password') ? 'must_change' : 'admitted';
}
