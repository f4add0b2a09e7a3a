import { execFileSync, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bashCompletion, manualPage } from '../../packaging/manual.js';
import { buildProgram } from '../../src/cli/program.js';
import { environment } from '../../src/settings/environment.js';
import { MAIN, ROOT, scratch } from '../support/command.js';

test.each([
  ['18.20.4', MAIN],
  ['20.9.0', join(ROOT, 'tools/prepare.mjs')],
])('Node %s gets one sentence', (version, script) => {
  const pretend = join(scratch(), 'pretend.cjs');
  writeFileSync(pretend, `Object.defineProperty(process.versions, 'node', { value: '${version}' });`);
  expect(spawnSync(process.execPath, ['--require', pretend, script], { encoding: 'utf8' })).toMatchObject({
    status: 1,
    stdout: '',
    stderr: `vmgate needs Node 20.19 or later, and this is Node ${version}.\n`,
  });
});

test('the machine’s settings are read, unless the command is meant for another database', () => {
  const file = join(scratch(), '.env');
  writeFileSync(file, 'DATABASE_URL=postgres://machine\nLOG_LEVEL=info\nWEB_URL=\n');
  const read = (own) => environment(own, file, join(scratch(), '.vmgate'));
  expect(read({ LOG_LEVEL: 'debug' })).toEqual({ DATABASE_URL: 'postgres://machine', LOG_LEVEL: 'debug' });
  expect(read({ DATABASE_URL: 'postgres://own' })).toEqual({ DATABASE_URL: 'postgres://own' });
  expect(read({ VMGATE_HOME: 'missing' })).toEqual({ VMGATE_HOME: 'missing' });
  const stoppedHome = scratch();
  expect(environment({}, file, stoppedHome)).toEqual({});
});

test.each([
  ['ad', 'adopt admin'],
  ['pin re', 'reset'],
  ['adopt --yes --u', '--undo'],
  ['adopt --option-s ', 'keep pin'],
  ['task run t', 'trim-audit'],
  ['import ', ''],
])('bash completes "vmgate %s" with "%s"', (typed, offered) => {
  const complete = 'COMP_WORDS=("$0" "$@") COMP_CWORD=$#; _vmgate; echo "${COMPREPLY[*]}"';
  const args = ['-c', bashCompletion(buildProgram()) + complete, 'vmgate', ...typed.split(' ')];
  expect(execFileSync('bash', args, { encoding: 'utf8' })).toBe(`${offered}\n`);
});

test('the manual page has each command with its options and examples', () => {
  const page = manualPage(buildProgram(), new Date()).replaceAll('\\-', '-');
  expect(page).toMatch(/^\.SS vmgate adopt .*?^\\fB--undo\\fR$.*?^\$ vmgate adopt --undo$.*^\.SS vmgate pin set /ms);
});
