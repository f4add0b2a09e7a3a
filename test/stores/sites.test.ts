/** PostgreSQL and Redis as other people run them. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePort, isListening } from '../../src/programs/ports.js';
import { withArguments } from '../../src/programs/program.js';
import { Service } from '../../src/programs/service.js';
import { shedRoot } from '../../src/programs/unprivileged.js';
import { scratch, vmgate } from '../support/command.js';
import { findPgBouncer } from '../support/programs.js';
import { relayTo } from '../support/relay.js';
import { NO_ASTERISK, PASSWORD, Stores, times } from '../support/stores.js';
import { until } from '../support/until.js';
import { Client } from '../support/web.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const urlWith = (parts, url = stores.env.DATABASE_URL) => String(Object.assign(new URL(url), parts));
const on = (DATABASE_URL, args, env = {}, options = {}) =>
  vmgate(args, { ...stores.env, ...NO_ASTERISK, DATABASE_URL, ...env }, options);

async function query(url, text) {
  const client = new pg.Client(url);
  try {
    await client.connect();
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

async function newDatabase(name, options = '') {
  await stores.sql(`CREATE DATABASE "${name}" TEMPLATE template0 ${options}`);
  return urlWith({ pathname: name });
}

/** A node with pages and no Asterisk. */
async function serve(settings) {
  const port = await freePort();
  const WEB_URL = `http://127.0.0.1:${port}`;
  const node = await stores.launchNode({ ...NO_ASTERISK, HTTP_PORT: port, WEB_URL, ...settings });
  onTestFinished(() => node.kill());
  await until(async () => String(await node.failing()) === 'asterisk', 'the node to reach its stores');
  return Object.assign(node, { browser: () => new Client(WEB_URL) });
}

/** Adds an administrator, who adds a user in the console. */
async function works(DATABASE_URL) {
  await on(DATABASE_URL, ['admin', 'add', 'ops', '--permanent'], {}, { input: PASSWORD });
  const node = await serve({ DATABASE_URL });
  const pages = await times(12, async (index) => {
    const browser = node.browser();
    await browser.signIn('ops', PASSWORD, '/admin');
    return (await browser.post('/admin/users/new', { extension: String(3000 + index) })).text;
  });
  expect(pages.filter((text) => text.includes('one-time PIN'))).toHaveLength(12);
  expect(node.stdout).not.toContain('a store is unavailable');
}

describe('PostgreSQL', () => {
  test('through PgBouncer in transaction mode, nodes migrate together and serve', async () => {
    const direct = await newDatabase('pooled');
    const [folder, port, program] = [scratch(), await freePort(), await findPgBouncer()];
    const { username, password } = new URL(direct);
    writeFileSync(join(folder, 'users'), `"${username}" "${password}"\n`);
    const settings = `listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\npool_mode = transaction\ndefault_pool_size = 3`;
    writeFileSync(
      join(folder, 'ini'),
      `[databases]\n* = host=127.0.0.1 port=${stores.postgres.port}\n[pgbouncer]\n${settings}\nauth_type = scram-sha-256\nauth_file = ${folder}/users\n`,
    );
    await stores.run(
      new Service({
        name: 'PgBouncer',
        program: withArguments(program, join(folder, 'ini')),
        wrapper: await shedRoot('PgBouncer', program, folder),
        logFile: stores.home.logFile('pgbouncer'),
        isReady: () => isListening(port),
      }),
    );
    const pooled = urlWith({ port }, direct);
    expect((await times(3, () => on(pooled, ['migrate']))).map(({ code }) => code)).toEqual([0, 0, 0]);
    await works(pooled);
    expect(await query(direct, `SELECT FROM pg_locks WHERE locktype = 'advisory'`)).toEqual([]);
    expect(await query(pooled, 'SHOW lock_timeout')).toEqual([{ lock_timeout: '0' }]);
  });

  test('a login that owns only the schema migrates and serves', async () => {
    const url = await newDatabase('rented');
    await query(url, `CREATE ROLE tenant LOGIN PASSWORD 'rent'; CREATE SCHEMA vmgate AUTHORIZATION tenant`);
    const tenant = urlWith({ username: 'tenant', password: 'rent' }, url);
    expect((await on(tenant, ['migrate'])).code).toBe(0);
    expect(await on(tenant, ['migrate'])).toMatchObject({ code: 0, stderr: '' });
    await works(tenant);
  });

  test.each(['SQL_ASCII', 'LATIN1'])('a database in %s is refused, and left as it was', async (encoding) => {
    const url = await newDatabase(encoding, `ENCODING ${encoding} LOCALE 'C'`);
    expect(await on(url, ['migrate'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`encoding is ${encoding}`),
    });
    expect(await query(url, `SELECT FROM pg_namespace WHERE nspname = 'vmgate'`)).toEqual([]);
  });

  test('a help desk works only in its own database', async () => {
    const second = await newDatabase('second');
    expect((await on(second, ['migrate'])).stderr).toContain('For this one, use vmgate_helpdesk_second');
    await stores.sql(`CREATE ROLE ann LOGIN PASSWORD 'desk' IN ROLE vmgate_helpdesk`);
    await stores.sql(`CREATE ROLE bob LOGIN PASSWORD 'desk' IN ROLE vmgate_helpdesk_second`);
    const reads = (username, url) =>
      query(urlWith({ username, password: 'desk' }, url), 'SELECT FROM vmgate.account_status').then(
        Boolean,
        ({ code }) => code,
      );
    const first = stores.env.DATABASE_URL;
    expect(
      await Promise.all([reads('ann', first), reads('ann', second), reads('bob', first), reads('bob', second)]),
    ).toEqual([true, '42501', '42501', true]);

    // As an earlier release left it.
    await query(second, 'GRANT USAGE ON SCHEMA vmgate TO vmgate_helpdesk');
    await on(second, ['migrate']);
    expect(await reads('ann', second)).toBe(true);
    expect((await on(second, ['doctor'])).stdout).toContain(
      'FAULT help desk: the members of vmgate_helpdesk can reset PINs in another',
    );
  });

  test('asterisk-config changes no working password, for a second database or a new pepper', async () => {
    const configure = async (url, env, folder = scratch()) => {
      expect((await on(url, ['asterisk-config', folder], env)).code).toBe(0);
      const [, username, password] = /dbuser = (\S+)\ndbpass = (\S+)/.exec(
        readFileSync(join(folder, 'vmgate-pgsql.conf'), 'utf8'),
      );
      return { folder, username, url: urlWith({ username, password }, url) };
    };
    const [first, other, rotated] = [
      stores.env.DATABASE_URL,
      await newDatabase('other'),
      { CREDENTIAL_PEPPER: 'r'.repeat(32) },
    ];
    await on(other, ['migrate']);
    const live = await configure(first);
    const same = [await configure(first), await configure(first, rotated, live.folder)];
    const apart = [await configure(first, rotated), await configure(other)];
    expect([live.username, ...same.map(({ url }) => url)]).toEqual(['vmgate_asterisk', live.url, live.url]);
    expect(new Set([live, ...apart].map(({ username }) => username)).size).toBe(3);
    expect((await configure(other)).url).toBe(apart[1].url);
    for (const { url } of [live, ...apart]) {
      await query(url, 'SELECT * FROM vmgate.asterisk_mailboxes');
      await expect(query(url, 'SELECT FROM vmgate.users')).rejects.toThrow('permission denied');
    }
  });

  test('after a firewall forgets the idle connections, pages go on working, and the log says so', async () => {
    const relay = await relayTo(stores.postgres.port);
    onTestFinished(relay.close);
    const node = await serve({ DATABASE_URL: urlWith({ port: relay.port }) });
    const browser = node.browser();
    await browser.signIn((await stores.webUser('is_admin = true')).alias, PASSWORD, '/admin');
    await times(6, () => browser.request('/admin/users'));
    const allIdle = `SELECT bool_and(state_change < now() - interval '1.2 seconds') FROM pg_stat_activity WHERE application_name = 'vmgate' AND datname = 'vmgate'`;
    await until(() => stores.value(allIdle), 'the connections to be idle');
    relay.silence();
    expect((await times(6, () => browser.request('/admin/users'))).map(({ status }) => status)).toEqual(
      Array(6).fill(200),
    );
    await node.logged('an idle connection to PostgreSQL is dead');
  });

  test('a page whose statement never ends is answered, and logged', async () => {
    const node = await serve();
    const browser = node.browser();
    await browser.signIn((await stores.webUser('is_admin = true')).alias, PASSWORD, '/admin');
    const holder = await stores.pool.connect();
    onTestFinished(() => holder.release(true));
    await holder.query('BEGIN; LOCK vmgate.branches');
    expect((await browser.request('/admin/branches')).status).toBe(503);
    await node.logged('a store is unavailable');
  });
});

describe('Redis', () => {
  test('when it is full, /readyz and doctor say so', async () => {
    const node = await serve();
    await stores.keys.config('SET', 'maxmemory', '1');
    onTestFinished(() => stores.keys.config('SET', 'maxmemory', '0'));
    expect(await node.failing()).toContain('redis');
    await node.logged('OOM');
    expect((await stores.command(['doctor'])).stdout).toMatch(/FAULT Redis: .*OOM/);
  });

  test('a login without the dangerous commands signs users in, and passes doctor', async () => {
    await stores.keys.acl('SETUSER', 'narrow', 'on', '>enough', '~vmgate:*', '+@all', '-@dangerous');
    const REDIS_URL = urlWith({ username: 'narrow', password: 'enough' }, stores.env.REDIS_URL);
    expect((await vmgate(['doctor'], { ...stores.env, REDIS_URL })).stdout).toContain('ok    Redis');
    const node = await serve({ REDIS_URL });
    expect((await node.browser().signIn((await stores.webUser()).alias, PASSWORD)).status).toBe(200);
  });
});
