/** What a backup holds besides the tables: `adopt`'s backups, the settings, and the names of database logins. */
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type pg from 'pg';
import { backupFolderOf } from '../pbx/compare/site.js';

export interface Surroundings {
  /** By Asterisk's configuration folder: the files of `adopt`'s backup, in base64. */
  readonly adoptions: Readonly<Record<string, Readonly<Record<string, string>>>>;
  readonly settings: Readonly<Record<string, string>>;
  /** Those that Asterisk reads mailboxes with. Their passwords come from the pepper. */
  readonly asteriskLogins: readonly string[];
  readonly helpDeskLogins: readonly string[];
}

const LOGINS = `
  SELECT rolname::text AS name, rolname ~ '^vmgate_asterisk' AS "isAsterisks" FROM pg_roles
  WHERE rolcanlogin AND has_schema_privilege(oid, 'vmgate', 'USAGE') AND NOT has_table_privilege(oid, 'vmgate.users', 'UPDATE')
    AND (rolname ~ '^vmgate_asterisk' OR has_function_privilege(oid, 'vmgate.reset_pin(text)', 'EXECUTE'))`;

/** A site that was adopted before its PBX was recorded is looked for in the usual place. */
async function adoptedFolders(client: pg.Client): Promise<string[]> {
  const column = async (select: string): Promise<string[]> =>
    (await client.query({ text: select, rowMode: 'array' })).rows.flat();
  const [hasRecords] = await column(`SELECT to_regclass('vmgate._pbxs')`);
  const recorded = hasRecords
    ? await column(`SELECT DISTINCT substring(name FROM ':(/.*)') FROM vmgate._pbxs WHERE name ~ ':/'`)
    : [];
  if (recorded.length > 0) return recorded;
  return column(`SELECT '/etc/asterisk' FROM vmgate.users u WHERE to_jsonb(u) -> 'mailbox_in_pbx' = 'true' LIMIT 1`);
}

function filesIn(folder: string): Record<string, string> {
  try {
    const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
    const paths = files.map(({ parentPath, name }) => join(parentPath, name));
    return Object.fromEntries(paths.map((path) => [relative(folder, path), readFileSync(path, 'base64')]));
  } catch (error) {
    throw new Error(`cannot read adopt's backup, ${folder}; run this as root. ${(error as Error).message}`);
  }
}

export async function gatherSurroundings(client: pg.Client, settings: Surroundings['settings']): Promise<Surroundings> {
  const folders = (await adoptedFolders(client)).filter((folder) => existsSync(backupFolderOf(folder)));
  const { rows } = await client.query<{ name: string; isAsterisks: boolean }>(LOGINS);
  return {
    adoptions: Object.fromEntries(folders.map((folder) => [folder, filesIn(backupFolderOf(folder))])),
    settings,
    asteriskLogins: rows.flatMap(({ name, isAsterisks }) => (isAsterisks ? name : [])),
    helpDeskLogins: rows.flatMap(({ name, isAsterisks }) => (isAsterisks ? [] : name)),
  };
}

const dialplanIn = (folder: string): string => join(folder, 'vmgate-dialplan.conf');

/** Says what it did. One that is there already is left, as it may have later runs. */
export function putBackAdoption(folder: string, files: Readonly<Record<string, string>>): string {
  const target = backupFolderOf(folder);
  if (existsSync(target)) return `${target} is there already, and is left as it is.`;
  if (!existsSync(dialplanIn(folder)))
    return `${folder} is not the adopted configuration, so adopt's backup is not put back. Restore that folder and run this again, or adopt this Asterisk afresh.`;
  const partial = `${target}.partial`;
  rmSync(partial, { recursive: true, force: true });
  for (const [name, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(partial, name)), { recursive: true, mode: 0o700 });
    writeFileSync(join(partial, name), bytes, { encoding: 'base64', mode: 0o600, flush: true });
  }
  renameSync(partial, target);
  return `${target} is back, for "vmgate adopt --undo".`;
}

/** A follower on this machine then compares at once, and not at its next turn. */
export async function wakeFollowers(client: pg.Client): Promise<void> {
  const now = new Date();
  for (const file of (await adoptedFolders(client)).map(dialplanIn).filter(existsSync)) utimesSync(file, now, now);
}
