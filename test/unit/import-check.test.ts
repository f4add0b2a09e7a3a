import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, scratch } from '../support/command.js';

test.each([
  ['auth', "import { x } from '../policy/rule.js';", ''],
  ['policy', "import type { X } from '../auth/account.js';", 'policy may not import auth'],
  ['call', "await import('../ari/rest.js');", 'call may not import ari'],
  ['conversation', "import ari from 'ari-client';", 'conversation may not import ari-client'],
  ['auth', "import type { X } from './other.js';", 'a circle: auth/file.ts -> auth/other.ts -> auth/file.ts'],
  ['web', "import type { Database } from '../postgres/database.js';", ''],
  ['web', "import { Database } from '../postgres/database.js';", 'web may not import postgres'],
  ['vmrest', "await database.query<Row>('SELECT');", 'vmrest may not send SQL'],
  ['admin', "import { x } from '../mail/links.js';", 'admin may not import mail'],
  ['admin', "await database.query('DELETE FROM vmgate._links');", 'admin may not name the tables of mail'],
  ['server', "import { x } from '../cli/output.js';", 'server may not import cli'],
  ['speech', "import { x } from '../standalone/home.js';", 'speech may not import standalone'],
  ['settings', "import { x } from '../mail/smtp.js';", 'settings may not import mail'],
  ['utils', '', 'has no row'],
])('the import check, given %s with %s', (folder, source, complaint) => {
  const root = scratch();
  mkdirSync(join(root, folder));
  writeFileSync(join(root, folder, 'file.ts'), source);
  writeFileSync(join(root, folder, 'other.ts'), "import './file.js';");
  const { status, stderr } = spawnSync(process.execPath, [join(ROOT, 'tools/check-imports.mjs'), root], {
    encoding: 'utf8',
  });
  expect(stderr).toContain(complaint);
  expect(status).toBe(complaint ? 1 : 0);
});
