// Fails when a folder of src imports one that it must not know. docs/architecture.md gives the reasons.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

const MAY_IMPORT = {
  policy: [],
  auth: ['policy'],
  call: [],
  conversation: ['call', 'auth', 'policy'],
  ari: ['call'],
  postgres: ['auth', 'policy'],
  redis: ['auth', 'policy'],
  ldap: ['auth'],
  pbx: ['ari', 'call'],
  admin: ['auth', 'policy', 'postgres', 'pbx'],
  web: ['auth', 'policy', 'admin'],
  imap: ['auth', 'policy', 'admin'],
  branch: ['auth', 'policy', 'admin'],
  standalone: ['pbx'],
  speech: ['call', 'standalone'],
  mail: ['auth', 'admin'],
};
const ONLY_IN = { 'ari-client': 'ari', ioredis: 'redis', ldapts: 'ldap' };

const root = process.argv[2] ?? 'src';
const faults = [];
for (const file of readdirSync(root, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
  const folder = file.split(sep)[0];
  const allowed = folder === 'cli' ? Object.keys(MAY_IMPORT) : MAY_IMPORT[folder];
  if (!allowed) {
    faults.push(`${file}: the folder ${folder} has no row in tools/check-imports.mjs`);
    continue;
  }
  const source = readFileSync(join(root, file), 'utf8');
  for (const [, target] of source.matchAll(/\b(?:from|import|require)\s*\(?'([^']+)'/g)) {
    if (target.endsWith('.json')) continue;
    const other = target.startsWith('.') && relative(root, join(root, dirname(file), target)).split(sep)[0];
    const forbidden = other ? other !== folder && !allowed.includes(other) : (ONLY_IN[target] ?? folder) !== folder;
    if (forbidden) faults.push(`${file}: ${folder} may not import ${other || target}`);
  }
}
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
