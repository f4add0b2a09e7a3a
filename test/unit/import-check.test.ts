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
  ['utils', '', 'has no row'],
])('the import check, given %s with %s', (folder, source, complaint) => {
  const root = scratch();
  mkdirSync(join(root, folder));
  writeFileSync(join(root, folder, 'file.ts'), source);
  const { status, stderr } = spawnSync(process.execPath, [join(ROOT, 'tools/check-imports.mjs'), root], {
    encoding: 'utf8',
  });
  expect(stderr).toContain(complaint);
  expect(status).toBe(complaint ? 1 : 0);
});
