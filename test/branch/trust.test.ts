import { afterAll, beforeAll, expect, test } from 'vitest';
import { Keyring } from '../../src/auth/secrets/keyring.js';
import { freePort } from '../../src/programs/ports.js';
import { serveOn } from '../support/branch.js';
import { BranchPair, post } from '../support/branch-pair.js';
import { certificate } from '../support/certificate.js';
import { vmgate } from '../support/command.js';
import { NEW_PASSWORD, PASSWORD, PIN } from '../support/stores.js';

const pair = new BranchPair();
const { centre, branch, cycle, assign, member, listeningBranch } = pair;
beforeAll(() => pair.start());
afterAll(() => pair.stop());

const complete = async (name, token, report = {}) =>
  (
    await post(`${pair.centreNode.url}/branch/v1/complete/${name}`, `Bearer ${token}`, {
      events: [],
      locks: [],
      ...report,
    })
  ).status;

test('a token works once, for its own branch, until it expires; and a branch speaks only for its users', async () => {
  const outsider = await centre.account(await centre.user());
  const lie = {
    events: [
      {
        key: crypto.randomUUID(),
        at: 1,
        user_id: outsider.id,
        interface: 'phone',
        source: null,
        event: 'sign_in_ok',
        reason: null,
        repeats: null,
      },
    ],
    locks: [{ user_id: outsider.id, locked_until: 8.64e15, lock_epoch: outsider.credential.lockEpoch }],
  };
  const [statuses, tokens] = [[], []];
  const plans = [
    async (token) => [
      await complete('north', token),
      await complete('south', 'f'.repeat(64)),
      await complete('south', token, lie),
      await complete('south', token),
    ],
    async (token) => [
      await complete('south', tokens[0]),
      await centre
        .sql('UPDATE vmgate.branches SET token_expires_at = now() WHERE token_hash IS NOT NULL')
        .then(() => complete('south', token)),
    ],
  ];
  await listeningBranch('south', async ({ token }) => void statuses.push(await plans[tokens.push(token) - 1](token)));
  expect([await cycle('south'), await cycle('south')]).toEqual([null, 'the branch did not call back']);
  expect(statuses).toEqual([
    [403, 403, 200, 403],
    [403, 403],
  ]);
  expect(await centre.sql('SELECT FROM vmgate.branches WHERE token_hash IS NOT NULL')).toEqual([]);
  expect([await centre.events(outsider.extension), await centre.attempt(outsider.extension, PIN)]).toEqual([
    [],
    'admitted',
  ]);
});

test('a stolen branch holds no PIN, no token, nothing of the centre’s pepper and nobody from elsewhere', async () => {
  const [own, other] = [await member(), await centre.webUser()];
  let message;
  await listeningBranch('tapped', (sent) => void (message = JSON.stringify(sent)));
  await assign(own, 'tapped');
  await cycle('tapped');
  const keyOf = (id) => new Keyring(centre.env.CREDENTIAL_PEPPER).key(`user ${id}`).toString('hex');
  const ownKey = keyOf((await centre.account(own)).id);
  const secrets = [PIN, centre.env.CREDENTIAL_PEPPER, other.alias, other.id, keyOf(other.id), ownKey];
  expect(secrets.filter((secret) => message.includes(`"${secret}"`))).toEqual([ownKey]);
  expect(await branch.leaked(...secrets, PASSWORD, own)).toEqual([own]);
  expect(await centre.leaked(PASSWORD, pair.branchNode.url, JSON.parse(message).token, 'north')).toEqual(['north']);
});

test('an expired password is named as the cause, and wrong ones fall under the branch’s lockout', async () => {
  const hq = `(SELECT id FROM vmgate.users WHERE alias = 'hq')`;
  await branch.sql(`UPDATE vmgate.credentials SET changed_at = now() - interval '121 days' WHERE user_id = ${hq}`);
  expect(await cycle()).toContain('has expired');
  await branch.command(['password', 'set', 'hq', '--permanent'], { input: NEW_PASSWORD });
  const errors = [];
  for (let cycles = 0; cycles < 4; cycles++) errors.push(await cycle());
  expect(errors.map((error) => /does not accept|is locked/.exec(error)[0])).toEqual([
    'does not accept',
    'does not accept',
    'does not accept',
    'is locked',
  ]);

  await branch.command(['unlock', 'hq']);
  await centre.command(['branch', 'add', 'north', '--url', pair.branchNode.url, '--username', 'hq'], {
    input: NEW_PASSWORD,
  });
  expect(await cycle()).toBeNull();
  expect(await centre.sql(`SELECT detail FROM vmgate.audit_events WHERE event = 'branch_changed'`)).toEqual([
    { detail: { name: 'north' } },
  ]);
  const alias = 'local';
  await branch.sql('INSERT INTO vmgate.users (alias) VALUES ($1)', alias);
  await branch.command(['password', 'set', alias, '--permanent'], { input: PASSWORD });
  expect(
    (await post(`${pair.branchNode.url}/branch/v1/provision`, `Basic ${btoa(`${alias}:${PASSWORD}`)}`, {})).status,
  ).toBe(403);
});

test('both directions run over HTTPS, and each refuses a certificate that it cannot verify', async () => {
  const { cert, key } = certificate();
  const [tls, trust] = [{ HTTP_TLS_CERT: cert, HTTP_TLS_KEY: key }, { NODE_EXTRA_CA_CERTS: cert }];
  const port = await freePort();
  const CENTRE_URL = `https://127.0.0.1:${port}`;
  const [trusting, doubting] = await Promise.all([
    serveOn(branch, ['--branch'], { ...tls, ...trust }),
    serveOn(branch, ['--branch'], tls),
    serveOn(centre, [], { ...tls, CENTRE_URL, HTTP_PORT: port }),
  ]);
  const provisionAt = async (url, env) => {
    const added = await centre.command(['branch', 'add', 'north', '--url', url, '--username', 'hq'], {
      input: NEW_PASSWORD,
    });
    return (
      added.stderr || (await vmgate(['branch', 'provision', 'north'], { ...centre.env, CENTRE_URL, ...env })).stderr
    );
  };
  expect(await provisionAt('http://branch.invalid')).toContain('plain http is only for loopback');
  expect(await provisionAt(trusting.url)).toMatch(/failed: cannot reach .*self.signed/);
  expect(await provisionAt(doubting.url, trust)).toMatch(/could not call the centre back: .*self.signed/);
  expect(await provisionAt(trusting.url, trust)).toBe('');
});

test('a cycle that has come in clear from another machine is refused before its credentials are read', async () => {
  const proxied = await serveOn(branch, ['--branch'], { TRUSTED_PROXIES: '127.0.0.1' });
  const from = async (protocol) =>
    (
      await (
        await fetch(`${proxied.url}/branch/v1/provision`, {
          method: 'POST',
          headers: { 'x-forwarded-for': '192.0.2.7', 'x-forwarded-proto': protocol },
        })
      ).json()
    ).error;
  expect([await from('http'), await from('https'), (await proxied.get('/metrics')).status]).toEqual([
    'provisioning needs HTTPS',
    'no credentials were given',
    404,
  ]);
});
