/** What is in the two packages. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { scratch } from '../support/command.js';
import { attempt, must } from './shell.js';

describe.each([
  ['amd64', 'x86-64'],
  ['arm64', 'ARM aarch64'],
])('the package for %s', (architecture, machine) => {
  const folder = join(process.env.INSTALLABLES, 'today');
  const deb = join(
    folder,
    readdirSync(folder).find((name) => name.endsWith(`_${architecture}.deb`)),
  );
  const root = scratch();
  beforeAll(() => must(['dpkg-deb', '--extract', deb, root]));

  test('lintian finds no error but those that are explained', async () => {
    const { code, output } = await attempt(['lintian', '--fail-on=error', deb]);
    console.log(output);
    expect(code).toBe(0);
  });

  test('all of its native code, Argon2 too, is for that architecture', async () => {
    const native = (await must(['find', root, '-type', 'f', '-exec', 'file', '{}', '+'])).match(/^.* ELF .*/gm);
    expect(native.filter((line) => line.includes('/argon2.'))).toHaveLength(1);
    expect(native.filter((line) => !line.includes(machine))).toEqual([]);
  });

  test('it has the licences of Node, its libraries and the npm packages', () => {
    const licences = join(root, 'usr/share/doc/vmgate/licences');
    expect(readdirSync(licences)).toEqual(expect.arrayContaining(['nodejs.txt', 'libc6.txt', 'libssl3t64.txt']));
    const npm = readFileSync(join(licences, 'npm.txt'), 'utf8');
    for (const name of ['fastify', '@node-rs/argon2', 'node-pg-migrate']) expect(npm).toContain(`== ${name}`);
  });
});
