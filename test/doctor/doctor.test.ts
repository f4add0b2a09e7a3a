import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort } from '../../src/programs/ports.js';
import { vmgate } from '../support/command.js';
import { Stack } from '../support/stack.js';
import { PIN } from '../support/stores.js';

const stack = new Stack();
let extension;
beforeAll(async () => {
  await (await stack.start()).serve();
  extension = await stack.user();
});
afterAll(() => stack.stop());

async function faults(env = {}) {
  const { code, stdout } = await vmgate(['doctor', '--json'], { ...stack.env, ...env });
  const found = JSON.parse(stdout).filter(({ ok }) => !ok);
  expect(code).toBe(found.length > 0 ? 1 : 0);
  expect(stdout).not.toContain('hunter2');
  return found.map(({ check, detail, fix }) => `${check}: ${detail} ${fix}`);
}

test('a healthy site passes every check', async () => {
  const { code, stdout } = await stack.command(['doctor']);
  expect(stdout.match(/^\w+ +[\w-]+/gm).map((line) => line.replace(/^ok +/, ''))).toEqual([
    'PostgreSQL',
    'migrations',
    'pepper',
    'Redis',
    'ARI',
    'modules',
    'dialplan',
    'server',
    'prompts',
    'recording',
    'hand-over',
    'bypasses',
    'mailboxes',
    'exits',
    'voicemail',
  ]);
  expect(code).toBe(0);
});

test.each([
  [
    () => ({ DATABASE_URL: stack.env.DATABASE_URL.replace(/:\w+@/, ':hunter2@') }),
    /^PostgreSQL: .*password authentication failed.*DATABASE_URL/,
  ],
  [() => ({ DATABASE_URL: stack.env.DATABASE_URL.replace(/vmgate$/, 'postgres') }), /^migrations: .*vmgate migrate/],
  [() => ({ REDIS_URL: stack.env.REDIS_URL.replace(/:\w+@/, ':hunter2@') }), /^Redis: .*WRONGPASS.*REDIS_URL/],
  [() => ({ CREDENTIAL_PEPPER: 'hunter2'.repeat(5) }), /^pepper: .*CREDENTIAL_PEPPER_PREVIOUS/],
  [() => ({ ARI_PASSWORD: 'hunter2' }), /^ARI: .*401.*ari.conf/],
  [async () => ({ ARI_URL: `http://127.0.0.1:${await freePort()}` }), /^ARI: .*ECONNREFUSED.*http.conf/],
  [() => ({ ARI_APP: 'other' }), /^dialplan: it offers no calls to other/],
  [() => ({ PROMPT_SOUNDS: 'menu=custom/none' }), /^prompts: Asterisk cannot play: custom\/none Copy/],
  [() => ({ REDIS_URL: '' }), /^settings: REDIS_URL is not set/],
])('fault %# is found alone, with its fix', async (env, expected) => {
  expect(await faults(await env())).toEqual([expect.stringMatching(expected)]);
});

test('a module that is not loaded is named', async () => {
  await stack.ari('asterisk/modules/app_system.so', 'DELETE');
  expect(await faults()).toEqual([expect.stringMatching(/^modules: not running: app_system.so /)]);
  await stack.ari('asterisk/modules/app_system.so', 'POST');
});

test('a site whose server is not running does not pass', async () => {
  await stack.server.stop();
  expect(await faults()).toEqual([expect.stringMatching(/^server: no vmgate answers as vmgate/)]);
});

test('a wrong pepper stops the server at start, and a rotation keeps every PIN', async () => {
  const next = { CREDENTIAL_PEPPER: 'n'.repeat(32) };
  expect(await vmgate(['serve'], { ...stack.env, ...next, HTTP_PORT: await freePort() })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is not the pepper'),
  });

  const both = { ...next, CREDENTIAL_PEPPER_PREVIOUS: stack.env.CREDENTIAL_PEPPER };
  await stack.serve(both);
  await expect
    .poll(async () => (await vmgate(['doctor'], { ...stack.env, ...both })).stdout)
    .toContain('CREDENTIAL_PEPPER_PREVIOUS can be removed');
  await stack.server.stop();
  await stack.serve(next);
  expect((await stack.dialIntoMailbox(extension, PIN)).heard).toContain('vm-youhave');
});
