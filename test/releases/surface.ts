/** Reads what a release offers to other programs. The same readers record a release and check today's build. */
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { parse } from 'yaml';
import { scratch, vmgate } from '../support/command.js';
import { PASSWORD } from '../support/stores.js';
import { sparePort } from './release.js';

const read = (release, file) => readFileSync(join(release.root, file), 'utf8');
const found = (text, pattern) => [...new Set([...text.matchAll(pattern)].map((match) => match[1]))].sort();

/** Each command's arguments, flags and choices, from its help. */
export async function commandsOf(release, path = []) {
  const { stdout } = await vmgate([...path, '--help'], {}, { main: release.main });
  const section = (title) => new RegExp(`^${title}:\\n((?: .*\\n)+)`, 'm').exec(stdout)?.[1] ?? '';
  const commands = {
    [['vmgate', ...path].join(' ')]: {
      arguments: (stdout.split('\n')[0].match(/[<[]\S+/g) ?? []).filter((word) => !/^\[(options|command)]/.test(word)),
      flags: found(section('Options'), /^ {2}(-\S+(?: \S+)*)/gm),
      choices: found(found(stdout, /\(choices:([^)]*)\)/g).join(), /"([^"]+)"/g),
    },
  };
  const names = found(section('Commands'), /^ {2}(?!help\b)([\w-]+)/gm);
  for (const below of await Promise.all(names.map((name) => commandsOf(release, [...path, name]))))
    Object.assign(commands, below);
  return commands;
}

export const documentedVariablesOf = (release) => found(read(release, '.env.example'), /^#?([A-Z][A-Z_]+)=/gm);

/** Those of the variables that `serve` objects to, when each holds nonsense. That shows that it reads them. */
export async function checkedVariablesOf(release, names) {
  const { stderr } = await vmgate(['serve'], Object.fromEntries(names.map((name) => [name, '?'])), release);
  return found(stderr, /^ {2}([A-Z_]+) (?!is not set)/gm);
}

export async function requiredVariablesOf(release) {
  return found((await vmgate(['serve'], {}, release)).stderr, /^ {2}([A-Z_]+) is not set/gm);
}

export function composeOf(release) {
  const text = read(release, 'docker-compose.yml');
  const { services, volumes } = parse(text);
  return {
    services: Object.keys(services),
    volumes: Object.keys(volumes),
    variables: found(text, /\$\{(\w+)/g),
    required: found(text, /\$\{(\w+):?\?/g),
  };
}

export const promptsOf = (release) => Object.keys(JSON.parse(read(release, 'prompts/manifest.json')));

/** The digest of each migration that the build ships. */
export function migrationsOf(release) {
  const built = join(release.root, 'dist');
  const digest = (path) =>
    createHash('sha256')
      .update(readFileSync(join(built, path)))
      .digest('hex');
  const paths = readdirSync(built, { recursive: true }).filter((path) => /^\d{4}_.*\.sql$/.test(basename(path)));
  return Object.fromEntries(paths.sort().map((path) => [basename(path), digest(path)]));
}

const RELATIONS = `SELECT oid, relname, relkind FROM pg_class
  WHERE relnamespace = 'vmgate'::regnamespace AND relkind IN ('r', 'p', 'v') AND relname !~ '^_'`;
const FUNCTIONS = `SELECT oid, proname FROM pg_proc WHERE pronamespace = 'vmgate'::regnamespace AND proname !~ '^_'`;
const ROLES = `SELECT oid, rolname FROM pg_roles WHERE rolname ~ '^vmgate_'`;
const SQL_NAMES = {
  relations: `SELECT CASE relkind WHEN 'v' THEN 'view ' ELSE 'table ' END || relname FROM (${RELATIONS}) r`,
  columns: `SELECT format('%s.%s %s', relname, attname, format_type(atttypid, atttypmod))
    FROM (${RELATIONS}) r JOIN pg_attribute ON attrelid = r.oid WHERE attnum > 0 AND NOT attisdropped`,
  functions: `SELECT format('%s(%s) returns %s', proname, pg_get_function_arguments(oid), pg_get_function_result(oid))
    FROM (${FUNCTIONS}) f`,
  domains: `SELECT typname FROM pg_type WHERE typnamespace = 'vmgate'::regnamespace AND typtype = 'd' AND typname !~ '^_'`,
  roles: `SELECT rolname FROM (${ROLES}) r`,
  privileges: `SELECT format('%s reads %s', rolname, relname) FROM (${ROLES}) o, (${RELATIONS}) r
      WHERE has_schema_privilege(o.oid, 'vmgate', 'USAGE') AND has_table_privilege(o.oid, r.oid, 'SELECT')
    UNION SELECT format('%s calls %s', rolname, proname) FROM (${ROLES}) o, (${FUNCTIONS}) f
      WHERE has_schema_privilege(o.oid, 'vmgate', 'USAGE') AND has_function_privilege(o.oid, f.oid, 'EXECUTE')`,
};

export async function sqlNamesOf(site) {
  const names = {};
  for (const [kind, query] of Object.entries(SQL_NAMES))
    names[kind] = (await site.sql(query)).map((row) => Object.values(row)[0]).sort();
  return names;
}

/** The files that `asterisk-config` writes, and each `context,extension,1` that its dialplan has. */
export async function asteriskConfigOf(site) {
  const folder = scratch();
  const env = { ...site.env, ARI_URL: `http://127.0.0.1:${await sparePort()}`, ARI_USERNAME: 'a', ARI_PASSWORD: 'a' };
  const { code, stdout, stderr } = await vmgate(['asterisk-config', folder], env, site.release);
  if (code !== 0) throw new Error(stderr);
  const dialplan = readFileSync(join(folder, 'vmgate-dialplan.conf'), 'utf8');
  const places = dialplan
    .split(/^\[/m)
    .flatMap((part) => found(part, /^exten => ([^,]+),1\b/gm).map((exten) => `${part.split(']')[0]},${exten},1`));
  return { files: found(stdout, /^Wrote .*\/(.+)$/gm), places, dialplan };
}

/** What each kind of server is started with. Between them they have every route and metric. */
export const SERVERS = {
  plain: async () => [
    [],
    {
      WEB_URL: '',
      IMAP_PORT: await sparePort(),
      IMAP_BACKEND_URL: `imap://127.0.0.1:${await sparePort()}`,
      IMAP_BACKEND_MASTER_USER: 'sample',
      IMAP_BACKEND_MASTER_PASSWORD: 'sample',
    },
  ],
  centre: async () => [[], {}],
  branch: async () => [['--branch'], { WEB_URL: '' }],
};

export const addAdministrator = (site) => site.must(['admin', 'add', 'surveyor', '--permanent'], PASSWORD);

/** The methods that a path of /vmrest takes. Only somebody who has signed in is told. */
export async function vmrestMethodsAt(url, path) {
  const headers = { authorization: `Basic ${btoa(`surveyor:${PASSWORD}`)}` };
  const response = await fetch(url + path, { method: 'OPTIONS', headers });
  await response.arrayBuffer();
  return response.headers.get('allow')?.split(', ') ?? [];
}

/** vmgate's own metrics, each with its type. */
export const metricsAt = async (url) => found(await (await fetch(`${url}/metrics`)).text(), /^# TYPE (vmgate_.*)$/gm);
