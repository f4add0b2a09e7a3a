// Fails when a folder of src imports one that it must not know, or files import each other in a circle.
// docs/architecture.md gives the reasons.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';

const BEHIND_THE_PAGES = ['auth', 'policy', 'admin'];
const MAY_IMPORT = {
  text: [],
  programs: [],
  policy: [],
  auth: ['policy'],
  call: [],
  settings: ['text', 'auth', 'call'],
  conversation: ['call', 'auth', 'policy'],
  messages: ['text'],
  ari: ['call', 'messages'],
  postgres: ['auth', 'policy'],
  redis: ['auth', 'policy'],
  ldap: ['auth'],
  syslog: ['auth', 'postgres'],
  pbx: ['text', 'ari', 'call'],
  admin: ['auth', 'policy', 'postgres'],
  bulk: [...BEHIND_THE_PAGES, 'text', 'call', 'postgres', 'pbx'],
  backup: ['text', 'auth', 'postgres', 'pbx'],
  branch: [...BEHIND_THE_PAGES, 'postgres'],
  mail: [...BEHIND_THE_PAGES, 'postgres'],
  web: [...BEHIND_THE_PAGES, 'text', 'messages', 'bulk', 'branch', 'mail', 'syslog'],
  vmrest: BEHIND_THE_PAGES,
  imap: ['auth', 'policy'],
  standalone: ['programs', 'settings', 'pbx'],
  softphone: ['programs', 'call'],
  speech: ['programs', 'policy', 'call'],
};
/** Each of these wires together all that is above it. */
for (const folder of ['wiring', 'server', 'doctor', 'cli']) MAY_IMPORT[folder] = Object.keys(MAY_IMPORT);

/** These hand the database on to others. They may name its type, and send it no SQL. */
const WITHOUT_SQL = ['web', 'vmrest'];
/** Only `mail` names these, and `backup`, which replaces every table. Others queue a notice through a function or trigger. */
const MAIL_TABLES = /\bvmgate\._(notices|notified|links|mailer|refused_addresses|undelivered_notices)\b/;
const ONLY_IN = { 'ari-client': 'ari', 'swagger-client': 'ari', ioredis: 'redis', ldapts: 'ldap', nodemailer: 'mail' };

const root = process.argv[2] ?? 'src';
const faults = [];
const importsOf = new Map();
for (const file of readdirSync(root, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
  const folder = file.split(sep)[0];
  if (!MAY_IMPORT[folder]) {
    faults.push(`${file}: the folder ${folder} has no row in tools/check-imports.mjs`);
    continue;
  }
  const source = readFileSync(join(root, file), 'utf8');
  const hasNoSql = WITHOUT_SQL.includes(folder);
  if (hasNoSql && /\.query(<.*>)?\(/.test(source)) faults.push(`${file}: ${folder} may not send SQL`);
  if (MAIL_TABLES.test(source) && !['mail', 'backup'].includes(folder))
    faults.push(`${file}: ${folder} may not name the tables of mail`);
  importsOf.set(file, []);
  for (const [, typesOnly, target] of source.matchAll(
    /\b(?:(import type [^;]*?)?from|import|require)\s*\(?'([^']+)'/g,
  )) {
    if (target.endsWith('.json')) continue;
    const path = target.startsWith('.') ? join(dirname(file), target).replace(/\.js$/, '.ts') : undefined;
    if (path) importsOf.get(file).push(path);
    const other = path?.split(sep)[0];
    const allowed = [folder, ...MAY_IMPORT[folder], ...(hasNoSql && typesOnly ? ['postgres'] : [])];
    const forbidden = other ? !allowed.includes(other) : (ONLY_IN[target] ?? folder) !== folder;
    if (forbidden) faults.push(`${file}: ${folder} may not import ${other || target}`);
  }
}

const visited = new Set();
function findCircles(file, trail) {
  if (trail.includes(file)) faults.push(`a circle: ${[...trail.slice(trail.indexOf(file)), file].join(' -> ')}`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const next of importsOf.get(file) ?? []) findCircles(next, [...trail, file]);
}
for (const file of importsOf.keys()) findCircles(file, []);

for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
