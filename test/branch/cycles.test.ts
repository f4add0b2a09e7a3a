import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Keyring } from '../../src/auth/secrets/keyring.js';
import { provision } from '../../src/branch/centre.js';
import { freePort } from '../../src/standalone/ports.js';
import { enlist, serveOn } from '../support/branch.js';
import { certificate } from '../support/certificate.js';
import { scratch, vmgate } from '../support/command.js';
import { NEW_PASSWORD, NEW_PIN, PASSWORD, PHONE, PIN, Stores, tally, times, WRONG_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';

const [centre, branch] = [new Stores(), new Stores()];
let centreNode;
let branchNode;
beforeAll(async () => {
  await Promise.all([centre.start(), branch.start()]);
  const [centrePort, branchPort] = [await freePort(), await freePort()];
  centre.env.WEB_URL = `http://127.0.0.1:${centrePort}`;
  [centreNode, branchNode] = await Promise.all([
    serveOn(centre, [], { HTTP_PORT: centrePort }),
    serveOn(branch, ['--branch'], {
      HTTP_PORT: branchPort,
      WEB_URL: `http://127.0.0.1:${branchPort}`,
      VOICEMAIL_SPOOL: scratch(),
    }),
  ]);
  await enlist(centre, branch, 'north', branchNode.url);
});
afterAll(() => Promise.all([centre.stop(), branch.stop()]));

/** Resolves to why it failed, or null. */
const cycle = async (name = 'north') =>
  (await provision({ auth: centre.auth, database: centre.database, url: new URL(centreNode.url) }, PHONE, name)).error;
const status = async (name = 'north') =>
  JSON.parse((await centre.command(['branch', 'list', '--json'])).stdout).find((each) => each.name === name);
const assign = (extension, name = 'north') =>
  centre.sql('INSERT INTO vmgate.branch_users VALUES ($1, vmgate.user_id($2))', name, extension);
const post = (url, authorization, body) =>
  fetch(url, {
    method: 'POST',
    headers: { authorization, 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
const sendToBranch = (message, password = PASSWORD) =>
  post(`${branchNode.url}/branch/v1/provision`, `Basic ${btoa(`hq:${password}`)}`, message);
const complete = async (name, token, report = {}) =>
  (await post(`${centreNode.url}/branch/v1/complete/${name}`, `Bearer ${token}`, { events: [], locks: [], ...report }))
    .status;

async function member(rule?) {
  const extension = await centre.user(rule);
  await assign(extension);
  expect(await cycle()).toBeNull();
  return extension;
}

/** A branch that hands each cycle to the test, and answers only when that has done with it. */
async function listeningBranch(name, onCycle) {
  const server = createServer(async (request, response) =>
    response.end(JSON.stringify((await onCycle(await json(request))) ?? {})),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  await centre.command(
    ['branch', 'add', name, '--url', `http://127.0.0.1:${server.address().port}`, '--username', 'hq'],
    { input: PASSWORD },
  );
  onTestFinished(async () => {
    server.close();
    await centre.sql('DELETE FROM vmgate.branches WHERE name = $1', name);
  });
}

test('a cycle carries users with their rules, flags, numbers and limit, and takes away the unassigned', async () => {
  await centre.sql('UPDATE vmgate.settings SET max_telephony_sessions = 1');
  const [strict, barred, idle] = [await member({ failed_attempts: 1 }), await member(), await member()];
  const made = await centre.newcomer();
  await assign(made.extension);
  await centre.sql(`SELECT vmgate.add_alternate_extension($1, '+12025550143')`, strict);
  await centre.setFlags(barred, 'locked = true');
  await centre.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', idle);
  expect((await status()).changes_waiting).toBe(true);
  await cycle();
  expect(await status()).toMatchObject({ users: 4, changes_waiting: false, last_error: null, url: branchNode.url });

  const held = await branch.signIn('12025550143', PIN);
  const outcomes = [
    [strict, PIN],
    [strict, WRONG_PIN],
    [barred, PIN],
    [idle, PIN],
    [made.extension, made.pin],
  ];
  for (const each of outcomes) each.push(await branch.attempt(...each));
  expect([held.is, ...outcomes.map((each) => each[2])]).toEqual([
    'admitted',
    'session_limit',
    'wrong+locked',
    'locked',
    'inactive',
    'must_change',
  ]);

  await centre.command(['branch', 'unassign', 'north', barred]);
  await cycle();
  expect(await branch.account(barred)).toBeNull();
  expect(await branch.value(`SELECT count(*)::int FROM vmgate._secrets WHERE kind = 'pin'`)).toBe(3);
});

test('voice_recognition goes to the branch, on and off', async () => {
  const extension = await member();
  for (const wanted of [true, false]) {
    await centre.sql('UPDATE vmgate.users SET voice_recognition = $2 WHERE extension = $1', extension, wanted);
    await cycle();
    expect((await branch.account(extension)).voiceRecognition).toBe(wanted);
  }
});

test('two users can trade numbers and aliases between cycles, once their mailboxes there are released', async () => {
  const [first, second] = [await member(), await member()];
  await centre.setPin(second, NEW_PIN);
  for (const [from, to] of [
    [first, '9999'],
    [second, first],
    ['9999', second],
  ]) {
    await centre.sql('DELETE FROM vmgate.retired_mailboxes');
    await centre.sql('UPDATE vmgate.users SET extension = $2 WHERE extension = $1', from, to);
  }
  expect(await cycle()).toMatch(/nothing was applied: mailbox .* may still hold the messages.*vmgate user remove/);
  expect([await branch.attempt(first, PIN), await branch.attempt(second, PIN)]).toEqual(['admitted', 'admitted']);
  await branch.sql('DELETE FROM vmgate.users WHERE extension = ANY ($1)', [first, second]);
  await branch.sql('DELETE FROM vmgate.retired_mailboxes');
  expect([await cycle(), await branch.attempt(first, NEW_PIN), await branch.attempt(second, PIN)]).toEqual([
    null,
    'admitted',
    'admitted',
  ]);
});

test('what is changed at the branch is undone, and a new alias costs a user nothing there', async () => {
  const [barred, renamed] = [await member(), await member()];
  await centre.setFlags(barred, 'locked = true');
  await cycle();
  await branch.sql('SELECT vmgate.unlock($1)', barred);
  await branch.setPin(renamed, PASSWORD, 'password');
  await centre.sql(`UPDATE vmgate.users SET alias = 'HQ' WHERE extension = $1`, renamed);
  expect(await cycle()).toContain('a user of its own with the alias hq');
  await centre.sql(`UPDATE vmgate.users SET alias = 'renamed' WHERE extension = $1`, renamed);
  await cycle();
  expect([await branch.attempt(barred, PIN), (await new Client(branchNode.url).signIn('renamed')).status]).toEqual([
    'locked',
    200,
  ]);

  const rewritten = () => branch.value('SELECT max(xmin::text::bigint) FROM vmgate._provisioned');
  const before = await rewritten();
  await cycle();
  expect(await rewritten()).toBe(before);
});

test('at the branch a PIN cannot be changed by command, SQL or the web, and the refusal says where', async () => {
  const extension = await member();
  await branch.setPin(extension, PASSWORD, 'password');
  const client = new Client(branchNode.url);
  await client.signIn(extension);
  const refusals = [
    (await branch.command(['pin', 'set', extension], { input: NEW_PIN })).stderr,
    (await branch.command(['pin', 'reset', extension])).stderr,
    await branch.sql('SELECT vmgate.reset_pin($1)', extension).catch((error) => error.message),
    /role="alert">(.*?)</.exec(
      (await client.post('/account/pin', { password: PASSWORD, secret: NEW_PIN, again: NEW_PIN })).text,
    )[1],
  ];
  expect(refusals).toEqual(Array(4).fill(expect.stringContaining('only at the centre')));
  expect([await branch.attempt(extension, PIN), (await client.signInVisual(extension)).status]).toEqual([
    'admitted',
    200,
  ]);
});

test('sign-ins, failures and locks go back once; a lock there stands until the centre lifts it', async () => {
  const extension = await member();
  await branch.attempt(extension, PIN);
  await times(3, () => branch.attempt(extension, WRONG_PIN));
  await expect.poll(() => branch.events(extension)).toContain('locked:failures');
  await centre.sql(`UPDATE vmgate.users SET first_name = 'Changed' WHERE extension = $1`, extension);
  for (let cycles = 0; cycles < 2; cycles++) await cycle();

  const events = (await centre.events(extension)).filter((event) => !event.startsWith('branch_user'));
  expect(tally(events)).toEqual({ sign_in_ok: 1, sign_in_failed: 3, 'locked:failures': 1 });
  expect(
    await centre.sql('SELECT pin_status, last_sign_in_at FROM vmgate.account_status WHERE extension = $1', extension),
  ).toEqual([{ pin_status: 'locked', last_sign_in_at: expect.any(Date) }]);
  expect(await branch.attempt(extension, PIN)).toBe('locked');
  await centre.sql('SELECT vmgate.unlock($1)', extension);
  await cycle();
  expect([await branch.attempt(extension, PIN), await centre.attempt(extension, PIN)]).toEqual([
    'admitted',
    'admitted',
  ]);
});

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

test('an older cycle never overwrites a newer one, and one that is cut off or refused changes nothing', async () => {
  const extension = await member();
  const captured = [];
  await listeningBranch('copy', (message) => void captured.push(message));
  await assign(extension, 'copy');
  await cycle('copy');
  await centre.setPin(extension, NEW_PIN);
  await cycle();
  expect((await (await sendToBranch(captured[0])).json()).error).toContain('a newer one');

  const users = () => branch.value('SELECT count(*)::int FROM vmgate.users');
  const before = await users();
  const newer = { ...captured[0], cycle: Date.now() };
  const broken = { user: { ...newer.users[0].user, id: crypto.randomUUID(), extension: 'x', alias: 'x' }, pin: null };
  expect((await sendToBranch({ ...newer, users: [...newer.users, broken] })).status).toBe(409);
  expect((await sendToBranch({ ...newer, users: null })).status).toBe(400);

  // The last table that a cycle writes is held, and the branch is killed while it waits there.
  const holder = await branch.pool.connect();
  await holder.query('BEGIN; LOCK vmgate._secrets IN SHARE MODE');
  await centre.setPin(extension, '058193');
  const interrupted = cycle();
  await expect.poll(() => branch.value('SELECT count(*)::int FROM pg_locks WHERE NOT granted')).toBeGreaterThan(0);
  await branchNode.kill();
  holder.release(true);
  expect(await interrupted).toContain('cannot reach');
  expect([await users(), await branch.attempt(extension, NEW_PIN)]).toEqual([before, 'admitted']);
  expect(await status()).toMatchObject({ changes_waiting: true, last_error: expect.stringContaining('cannot reach') });

  branchNode = await serveOn(branch, ['--branch'], { HTTP_PORT: new URL(branchNode.url).port });
  expect([await cycle(), await branch.attempt(extension, '058193')]).toEqual([null, 'admitted']);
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
  expect(await centre.leaked(PASSWORD, branchNode.url, JSON.parse(message).token, 'north')).toEqual(['north']);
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
  await centre.command(['branch', 'add', 'north', '--url', branchNode.url, '--username', 'hq'], {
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
    (await post(`${branchNode.url}/branch/v1/provision`, `Basic ${btoa(`${alias}:${PASSWORD}`)}`, {})).status,
  ).toBe(403);
});

test('the console shows what is waiting and runs a cycle; so does the schedule, even across a new pepper', async () => {
  const [admin, client, extension] = [
    await centre.webUser('is_admin = true'),
    new Client(centreNode.url),
    await centre.user(),
  ];
  await assign(extension);
  await client.signIn(admin.alias, PASSWORD, '/admin');
  expect((await client.get('/admin/branches')).text).toContain('Changes waiting');
  expect((await client.post('/admin/branches/north/provision')).text).toContain('Up to date');
  expect(await branch.attempt(extension, PIN)).toBe('admitted');

  await centre.setPin(extension, NEW_PIN);
  await centreNode.kill();
  const [HTTP_PORT, CREDENTIAL_PEPPER] = [new URL(centreNode.url).port, 'n'.repeat(32)];
  centreNode = await serveOn(centre, [], {
    HTTP_PORT,
    CREDENTIAL_PEPPER,
    CREDENTIAL_PEPPER_PREVIOUS: centre.env.CREDENTIAL_PEPPER,
  });
  centre.env.CREDENTIAL_PEPPER = CREDENTIAL_PEPPER;
  await expect.poll(async () => (await centre.command(['doctor'])).stdout).toContain('ok    pepper');
  await centreNode.kill();
  centreNode = await serveOn(centre, [], { HTTP_PORT, BRANCH_SCHEDULE: '* * * * * *' });
  await centreNode.logged('ran a scheduled task');
  expect(await branch.attempt(extension, NEW_PIN)).toBe('admitted');
  await centreNode.kill();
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
