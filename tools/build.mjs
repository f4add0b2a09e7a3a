// Compiles src into dist and copies the SQL, Lua and other files that the code reads beside it.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });
execFileSync('node_modules/.bin/tsc', { stdio: 'inherit' });
cpSync('src', 'dist', { recursive: true, filter: (path) => !/\.c?ts$/.test(path) });
chmodSync('dist/cli/vmgate.cjs', 0o755);
