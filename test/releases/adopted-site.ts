/**
 * An office as a release's `vmgate adopt` left it. In that release's fixtures, `office` has the files as the site wrote
 * them, `adopted` has what `adopt` changed or made, with its backup, and `adopted.sql` is the database.
 *
 *   *97   VoiceMailMain(${CALLERID(num)})               *901  VoiceMailMain(s2001)
 *   *98   VoiceMailMain()                               *902  VoiceMailMain(2900@sales), inside ExecIf
 *   *99   VoiceMailMain(${CALLERID(num)}@default,s)     *903  VMAuthenticate(${CALLERID(num)}@default)
 */
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, parse, relative } from 'node:path';
import { PROMPT_AUDIO_FOLDER } from '../../src/call/prompts.js';
import { migrate } from '../../src/postgres/migrate.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { fixture, fixturePath, LAST, restore, TODAY } from './release.js';
import { promptsOf } from './surface.js';

export const OFFICE_PINS = { 2001: '739154', 2002: '058193', 2900: '836027' };
export const OFFICE_PEPPER = 'the pepper of the office, only for this fixture';

/** What differs from one run to the next, in paths and in files: how the fixture spells it, and what it is now. */
export const placesOf = (pbx) => [
  ['/SITE', pbx.root],
  ['bindport = ARI_PORT', `bindport = ${new URL(pbx.env.ARI_URL).port}`],
];

/** Copies a folder, and puts the second of each pair in place of the first. */
export function copyReplacing(from, to, pairs, keeps = (_path) => true) {
  const replaced = (text) => pairs.reduce((result, [was, is]) => result.replaceAll(was, is), text);
  for (const entry of readdirSync(from, { recursive: true, withFileTypes: true })) {
    const source = join(entry.parentPath, entry.name);
    if (!entry.isFile() || !keeps(source)) continue;
    const target = join(to, replaced(relative(from, source)));
    mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
    writeFileSync(target, replaced(readFileSync(source, 'latin1')), { encoding: 'latin1', mode: 0o600 });
  }
}

/** Puts the office's own files in place of Debian's samples. */
export function furnish(pbx, release) {
  for (const sample of ['extensions.ael', 'extensions.lua']) rmSync(pbx.path(sample));
  cpSync(fixturePath(release, 'office'), pbx.config, { recursive: true });
  pbx.env.CREDENTIAL_PEPPER = OFFICE_PEPPER;
}

/** Today's recordings stand in for the release's, but a prompt that has been added since is missing, as on a real site. */
function installPrompts(pbx, release) {
  const { prompts } = JSON.parse(fixture(release, 'surface.json'));
  const added = promptsOf(TODAY).filter((name) => !prompts.includes(name));
  const filter = (path) => !added.includes(parse(path).name);
  cpSync(PROMPT_AUDIO_FOLDER, join(pbx.sounds, 'vmgate'), { recursive: true, filter });
}

/**
 * A running Asterisk with that office's files, and its database. No vmgate server runs yet, and the caller stops it.
 * `original` is its snapshot from before it was adopted. `prepare` may change anything before Asterisk starts.
 */
export async function adoptedByLastRelease({ migrated = true, prepare = (_pbx) => {} } = {}) {
  const pbx = Object.assign(new DebianPbx(), { original: {} });
  const asItWasLeft = async () => {
    furnish(pbx, LAST);
    pbx.original = pbx.snapshot();
    copyReplacing(fixturePath(LAST, 'adopted'), dirname(pbx.config), placesOf(pbx));
    mkdirSync(join(pbx.spool, 'recording'), { recursive: true });
    installPrompts(pbx, LAST);
    await restore(pbx, LAST, 'adopted.sql');
    if (migrated) await migrate(pbx.postgres.url);
    pbx.auth = await pbx.node();
    await prepare(pbx);
  };
  return pbx.start({}, asItWasLeft).catch(async (error) => {
    await pbx.stop();
    throw error;
  });
}
