import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import * as argon2 from '@node-rs/argon2';
import { expect, test } from 'vitest';
import { parseHash } from '../../src/auth/secrets/hash-format.js';
import { Hasher } from '../../src/auth/secrets/hasher.js';
import { Keyring } from '../../src/auth/secrets/keyring.js';
import { openBox } from '../../src/auth/secrets/secret-box.js';
import { StoreUnavailable } from '../../src/auth/stores.js';

const [A, B, C] = ['a', 'b', 'c'].map((letter) => letter.repeat(32));
const hasher = (current, previous?) => new Hasher(new Keyring(current, previous));

test('a hash is Argon2id at an OWASP cost, and opens only for its secret and its user', async () => {
  const hash = await hasher(A).hash('emma', 'pin', '0123');
  expect(hash).toMatch(/^v1\$[0-9a-f]{12}\$argon2\$[0-9a-f]{32}\$\$argon2id\$v=19\$m=12288,t=3,p=1\$/);
  expect(await hasher(A).verify('emma', hash, '0123')).toBe(true);
  expect(await hasher(A).verify('emma', hash, '123')).toBe(false);
  expect(await hasher(A).verify('sam', hash, '0123')).toBe(false);
});

test('the pepper is part of the hash, not just its label', async () => {
  const relabelled = (await hasher(A).hash('emma', 'pin', '0123')).replace(
    new Keyring(A).currentIds.pin,
    new Keyring(B).currentIds.pin,
  );
  expect(await hasher(B).verify('emma', relabelled, '0123')).toBe(false);
});

test('a missing pepper is an outage, not a wrong secret', async () => {
  await expect(hasher(B).verify('emma', await hasher(A).hash('emma', 'pin', '0123'), '0123')).rejects.toThrow(
    StoreUnavailable,
  );
});

test('a hash moves from pepper to pepper without its secret', async () => {
  const moved = await hasher(C, B).seal(
    'emma',
    'pin',
    await hasher(B, A).seal('emma', 'pin', await hasher(A).hash('emma', 'pin', '0123')),
  );
  expect(await hasher(C).verify('emma', moved, '0123')).toBe(true);
  expect(await hasher(C).verify('emma', moved, '0124')).toBe(false);
  expect(await hasher(C).verify('emma', `${moved.slice(0, -8)}00000000`, '0123')).toBe(false);
});

test('a missing, empty or damaged hash opens for nothing', async () => {
  const good = await hasher(A).hash('emma', 'pin', '0123');
  for (const stored of [
    null,
    '',
    '0123',
    'v1$unsealed$sha256$$',
    good.slice(0, -30),
    good.slice(0, 75),
    good.replace('v1', 'v2'),
  ]) {
    for (const secret of ['0123', '']) expect(await hasher(A).verify('emma', stored, secret)).toBe(false);
  }
});

test('hashes stored in each form of version 1 still open', async () => {
  const { pepper, userId, pin, hashes } = JSON.parse(
    readFileSync(new URL('../fixtures/hashes-v1.json', import.meta.url), 'utf8'),
  );
  expect(await Promise.all(hashes.map((hash) => hasher(pepper).verify(userId, hash, pin)))).toEqual([true, true, true]);
});

test('the key that a branch is sent opens no password hash, new or sealed from an earlier release', async () => {
  const centre = hasher(A);
  const { key } = await centre.forBranch('emma', await centre.hash('emma', 'pin', '0123'));
  const opens = async (stored) => {
    const hash = parseHash(stored);
    if (hash.form === 'wrapped') return openBox(Buffer.from(key, 'hex'), hash.box) !== null;
    const digest = createHash('sha256').update(hash.salt, 'hex').update('Plum-tree-9').digest('hex');
    return argon2.verify(hash.phc, digest, { secret: Buffer.from(key, 'hex') });
  };
  const earlier = await centre.hash('emma', 'pin', 'Plum-tree-9');
  const hashes = [
    earlier,
    await centre.seal('emma', 'password', earlier),
    await centre.hash('emma', 'password', 'Plum-tree-9'),
  ];
  expect(await Promise.all(hashes.map(opens))).toEqual([true, false, false]);
  expect(await Promise.all(hashes.map((hash) => centre.verify('emma', hash, 'Plum-tree-9')))).toEqual([
    true,
    true,
    true,
  ]);
});
