import { afterAll, beforeAll, expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.js';
import { PIN, Stores, times, WRONG_PIN } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const json = async (...args) => JSON.parse((await stores.command([...args, '--json'])).stdout);

test('a help desk’s day: list the locked, see why, unlock, reset, read the trail, remove', async () => {
  const [extension] = [await stores.user(), await stores.user()];
  await times(3, () => stores.attempt(extension, WRONG_PIN));
  await expect
    .poll(async () => (await json('user', 'list', '--locked')).map((user) => user.extension))
    .toEqual([extension]);
  expect((await stores.command(['user', 'list'])).stdout).toMatch(
    new RegExp(`^EXTENSION .*\\n${extension} +${extension} +Emma Watson +locked +not_set +-\\n`),
  );
  expect((await stores.command(['user', 'show', extension])).stdout).toMatch(
    /^PIN +locked\n {2}Locked until +\d{4}-\d\d-\d\d \d\d:/m,
  );

  expect((await stores.command(['unlock', extension])).code).toBe(0);
  expect(await stores.attempt(extension, PIN)).toBe('admitted');
  expect(await stores.attempt(extension, (await json('pin', 'reset', extension)).pin)).toBe('admitted');
  const trail = await json('audit', extension, '--limit', '4');
  expect(trail.map((each) => `${each.event} ${each.interface}`)).toEqual([
    'unlocked cli',
    'sign_in_ok phone',
    'pin_changed cli',
    'sign_in_ok phone',
  ]);
  expect(await json('audit', '--event', 'locked', '--since', 'yesterday')).toHaveLength(1);

  expect((await stores.command(['user', 'remove', extension])).stdout).toContain(`voicemail/default/${extension}`);
  expect((await stores.command(['user', 'add', extension])).stderr).toMatch(
    /may still hold the messages.*retired_mailboxes/,
  );
});

test.each([
  [['user', 'show', '999'], 1],
  [['user', 'remove', '999'], 1],
  [['unlock', '999'], 1],
  [['pin', 'reset', '999'], 1],
  [['audit', '--since', 'whenever'], 1],
  [['task', 'run', 'nothing'], 2],
  [['audit', '--limit', 'x'], 2],
  [['user'], 2],
])('%o exits with %d and a message', async (args, code) => {
  const result = await stores.command(args);
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(/\w/) });
  expect(result.stderr).not.toContain('    at ');
});

test('every command’s help has an example of itself', () => {
  const leaves = (command) => (command.commands.length > 0 ? command.commands.flatMap(leaves) : [command]);
  for (const command of leaves(buildProgram())) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`Examples?:\\n.*vmgate (\\w+ )?${command.name()}`));
  }
});
