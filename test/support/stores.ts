import { appendFileSync, copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import pg from 'pg';
import { pino } from 'pino';
import { changeCredential } from '../../src/auth/change-credential.js';
import { Hasher } from '../../src/auth/secrets/hasher.js';
import { Revocations } from '../../src/auth/sessions/revocations.js';
import { signIn } from '../../src/auth/sign-in.js';
import { Database } from '../../src/postgres/database.js';
import { migrate } from '../../src/postgres/migrate.js';
import { freePort } from '../../src/programs/ports.js';
import { run } from '../../src/programs/program.js';
import { RedisAttemptStore } from '../../src/redis/attempt-store.js';
import { RedisConnection } from '../../src/redis/connection.js';
import { RedisSessionStore } from '../../src/redis/session-store.js';
import { Home } from '../../src/standalone/home.js';
import { preparePostgres } from '../../src/standalone/local-postgres.js';
import { prepareRedis } from '../../src/standalone/local-redis.js';
import { credentialContext } from '../../src/wiring/connections.js';
import { launch, scratch, vmgate } from './command.js';
import { until } from './until.js';

export const PIN = '739154';
export const WRONG_PIN = '882619';
export const NEW_PIN = '612394';
export const PASSWORD = 'Plum-tree-9';
export const NEW_PASSWORD = 'Oak & ash, "twice" é';
export const PHONE = { interface: 'phone', source: null };
export const NO_ASTERISK = {
  ARI_URL: 'http://127.0.0.1:1',
  ARI_USERNAME: 'vmgate',
  ARI_PASSWORD: 'nobody listens there',
};
export const fetching = { progress: console.error };
export const silent = pino({ level: 'silent' });

/** From global-setup.ts. The benchmarks run without it. */
const TEMPLATE = process.env.VMGATE_TEST_TEMPLATE;

/** What tests hash for themselves needs no strength. Servers, commands and the benchmarks hash at the full cost. */
const HASH_COST = TEMPLATE ? { memoryCost: 512, timeCost: 1, parallelism: 1 } : undefined;

async function copyTemplate(home) {
  await run({ command: ['cp', '-a', join(TEMPLATE, 'postgres'), home.path] });
  copyFileSync(join(TEMPLATE, 'secrets/postgres'), join(home.folder('secrets'), 'postgres'));
}

/** A real PostgreSQL, migrated, and a real Redis, with what tests need to arrange and inspect them. */
export class Stores {
  home;
  postgres;
  redis;
  env;
  auth;
  pool;
  keys;
  database;
  protected cleanups: (() => unknown)[] = [];
  private nextExtension = 4100;

  async start() {
    this.home = await Home.open(join(scratch(), 'home'));
    this.cleanups.push(() => this.home.close());
    if (TEMPLATE) await copyTemplate(this.home);
    [this.postgres, this.redis] = await Promise.all([
      preparePostgres(this.home, fetching),
      prepareRedis(this.home, fetching),
    ]);
    if (TEMPLATE) appendFileSync(join(this.home.folder('redis'), 'redis.conf'), 'appendfsync no\n');
    await Promise.all([this.run(this.postgres.service), this.run(this.redis.service)]);
    if (!TEMPLATE) await migrate(this.postgres.url);
    this.env = {
      DATABASE_URL: this.postgres.url,
      REDIS_URL: this.redis.url,
      CREDENTIAL_PEPPER: this.home.secret('pepper'),
    };

    this.pool = new pg.Pool({ connectionString: this.postgres.url }).on('error', () => {});
    this.keys = new Redis(this.redis.url).on('error', () => {});
    this.database = new Database(this.postgres.url);
    this.cleanups.push(() => Promise.all([this.pool.end(), this.keys.disconnect(), this.database.close()]));
    this.auth = await this.node();
    return this;
  }

  async run(service) {
    this.cleanups.push(() => service.stop());
    await service.start();
  }

  /** What one vmgate process holds: its own connections to the stores. */
  async node({ reservationMs, leaseMs, ...settings } = {}) {
    const redis = new RedisConnection(this.redis, silent);
    await redis.settled();
    const attempts = new RedisAttemptStore(redis, reservationMs);
    const sessions = new RedisSessionStore(redis, leaseMs);
    const auth = {
      ...credentialContext(this.database, { ...this.env, ...settings }, silent),
      attempts,
      sessions,
      directory: null,
      observer: { log() {}, outage() {}, signIn() {} },
    };
    auth.hasher = new Hasher(auth.keyring, HASH_COST);
    auth.revocations = new Revocations(auth.accounts);
    this.cleanups.push(async () => {
      sessions.close();
      auth.revocations.close();
      await Promise.all([attempts.close(), auth.audit.close()]);
      redis.close();
    });
    return auth;
  }

  async stop() {
    for (const cleanup of this.cleanups.splice(0).reverse()) await cleanup();
  }

  sql = async (text, ...values) => (await this.pool.query(text, values.length > 0 ? values : undefined)).rows;
  value = async (text, ...values) => Object.values((await this.sql(text, ...values))[0] ?? {})[0];
  command = (args, options?) => vmgate(args, this.env, options);
  account = async (extension, kind = 'pin') =>
    (await this.auth.accounts.lookUp({ by: 'number', value: extension }, kind)).account;

  /** A new user with a one-time PIN, who has yet to enroll. */
  async newcomer(extension = String(this.nextExtension++)) {
    return { extension, pin: await this.value(`SELECT vmgate.add_user($1, 'Emma', 'Watson')`, extension) };
  }

  /** An enrolled user whose PIN is `PIN`. `rule` gives them a rule of their own. Resolves to their extension. */
  async user(rule?, wanted?) {
    const { extension } = await this.newcomer(wanted);
    await this.sql('UPDATE vmgate.users SET needs_enrollment = false WHERE id = vmgate.user_id($1)', extension);
    await this.setPin(extension, PIN);
    if (rule) {
      const columns = Object.keys(rule);
      const places = columns.map((_, index) => `$${index + 2}`);
      await this.sql(
        `INSERT INTO vmgate.authentication_rules (name, ${columns}) VALUES ($1, ${places})`,
        extension,
        ...Object.values(rule),
      );
      await this.setFlags(extension, `rule = '${extension}'`);
    }
    return extension;
  }

  /** Adds many enrolled users, each with a hash of `PIN` of their own. */
  async manyUsers(extensions) {
    const users = await this.sql(
      'INSERT INTO vmgate.users (extension, needs_enrollment) SELECT unnest($1::text[]), false RETURNING id',
      extensions,
    );
    await this.sql('ANALYZE');
    await times(4, async () => {
      for (let user = users.pop(); user; user = users.pop()) {
        await this.sql(
          `SELECT vmgate._store_secret($1, 'pin', $2, false, false)`,
          user.id,
          await this.auth.hasher.hash(user.id, 'pin', PIN),
        );
      }
    });
  }

  /** A user who also has the password `PASSWORD`. Their alias is `user` and their extension. */
  async webUser(assignments = 'active = true') {
    const extension = await this.user();
    await this.sql(
      `UPDATE vmgate.users SET alias = 'user' || extension, ${assignments} WHERE extension = $1`,
      extension,
    );
    await this.setPin(extension, PASSWORD, 'password');
    return { extension, alias: `user${extension}`, id: (await this.account(extension)).id };
  }

  async setPin(extension, pin, kind = 'pin', auth = this.auth) {
    const request = {
      account: await this.account(extension, kind),
      by: { administrator: { mustChange: false } },
      origin: PHONE,
    };
    const outcome = await changeCredential(auth, request, pin);
    if (outcome.is !== 'changed') throw new Error(`the test's PIN was refused: ${JSON.stringify(outcome)}`);
  }

  setFlags = (extension, assignments, kind = 'pin') =>
    this.sql(
      `UPDATE vmgate.credentials SET ${assignments} WHERE user_id = vmgate.user_id($1) AND kind = $2`,
      extension,
      kind,
    );

  /** Signs in without a phone, and keeps the session. */
  signIn = (extension, secret, { auth = this.auth, source = null } = {}) =>
    signIn(auth, {
      identity: { by: 'number', value: extension },
      kind: 'pin',
      secret,

      origin: { ...PHONE, source },
    });

  /** One attempt, as a word: admitted, wrong, wrong+locked, or the reason for the refusal. */
  async attempt(extension, secret, options?) {
    const outcome = await this.signIn(extension, secret, options);
    await outcome.lease?.release();
    return outcome.reason ?? (outcome.nowLocked ? 'wrong+locked' : outcome.is);
  }

  /** A user's sign-in, lock and credential events since a secret was last set for them, as `event` or `event:reason`. */
  async events(extension) {
    const rows = await this.sql(
      `SELECT concat_ws(':', event, reason) AS text FROM vmgate.audit_events
       WHERE extension = $1 AND event !~ '^(user|credential|alternate)_' ORDER BY id`,
      extension,
    );
    const events = rows.map(({ text }) => text);
    return events.slice(events.findLastIndex((event) => event.endsWith('_changed:administrator')) + 1);
  }

  sessions = async (extension, kind = 'telephony') =>
    this.keys.zcard(`vmgate:sessions:${(await this.account(extension)).id}:${kind}`);

  failures = async (extension, kind = 'pin') =>
    Number(await this.keys.hget(`vmgate:attempts:${(await this.account(extension)).id}:${kind}`, 'failures'));

  logs = () => {
    const folder = this.home.folder('logs');
    return readdirSync(folder)
      .map((file) => readFileSync(join(folder, file), 'utf8'))
      .join('\n');
  };

  /** Those of the secrets that are in a log, a table or Redis. */
  async leaked(...secrets) {
    const tables = await this.sql(`SELECT tablename FROM pg_tables WHERE schemaname = 'vmgate'`);
    const rows = await Promise.all(tables.map(({ tablename }) => this.sql(`SELECT * FROM vmgate.${tablename}`)));
    const keys = await this.keys.keys('*');
    const readers = {
      hash: (key) => this.keys.hgetall(key),
      set: (key) => this.keys.smembers(key),
      zset: (key) => this.keys.zrange(key, 0, -1),
      none() {},
    };
    const read = async (key) => readers[await this.keys.type(key)](key);
    const everything = this.logs() + JSON.stringify([rows, keys, await Promise.all(keys.map(read))]);
    // Six digits turn up by chance inside hashes and times, but there they have neighbours.
    return secrets.filter((secret) => new RegExp(`(?<![\\w.+/-])${secret}(?![\\w+/-])`).test(everything));
  }

  /** Checking their PIN takes a core for about a minute, so kill the node that tries. */
  async userWithEndlessHash() {
    const extension = await this.user();
    await this.sql(
      `UPDATE vmgate._secrets SET hash = regexp_replace(hash, 'm=\\d+,t=\\d+', 'm=12288,t=20000') WHERE user_id = vmgate.user_id($1)`,
      extension,
    );
    return extension;
  }

  /** Runs `vmgate serve` as a process of its own. */
  async launchNode(settings = {}, args = []) {
    const port = settings.HTTP_PORT ?? (await freePort());
    const node = launch(['serve', ...args], { ...this.env, HTTP_PORT: port, ...settings });
    this.cleanups.push(() => node.child.kill('SIGKILL'));
    const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
    const failing = () =>
      get('/readyz').then(
        async (response) => (await response.json()).failing,
        () => ['http'],
      );
    const ready = () => until(async () => (await failing()).length === 0, 'the node to be ready').then(() => node);
    const kill = (signal = 'SIGKILL') => node.child.kill(signal) && node.exited;
    const logged = (text) => until(() => node.stdout.includes(text), `the node to log "${text}"`);
    const metric = async (name) =>
      Number((await (await get('/metrics')).text()).split(`\nvmgate_${name} `)[1].split('\n')[0]);
    return Object.assign(node, { get, metric, failing, ready, kill, logged });
  }

  startNode = async (settings?) => (await this.launchNode(settings)).ready();
}

export const tally = (words) =>
  words.reduce((counts, word) => Object.assign(counts, { [word]: (counts[word] ?? 0) + 1 }), {});
export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
