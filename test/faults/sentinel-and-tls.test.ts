import { appendFileSync, chownSync, copyFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { findRedis } from '../../src/programs/find.js';
import { freePort, isListening } from '../../src/programs/ports.js';
import { withArguments } from '../../src/programs/program.js';
import { Service } from '../../src/programs/service.js';
import { certificate } from '../support/certificate.js';
import { scratch, vmgate } from '../support/command.js';
import { Stack } from '../support/stack.js';
import { fetching, times, WRONG_PIN } from '../support/stores.js';

const stack = new Stack();
beforeAll(() => stack.start());
afterAll(() => stack.stop());

async function redisWith(lines, ...flags) {
  const [port, folder] = [await freePort(), scratch()];
  writeFileSync(join(folder, 'redis.conf'), ['bind 127.0.0.1', `dir ${folder}`, ...lines(port)].join('\n'));
  const program = withArguments(await findRedis(fetching), join(folder, 'redis.conf'), ...flags);
  const service = new Service({
    name: 'Redis',
    program,
    logFile: join(folder, 'log'),
    isReady: () => isListening(port),
  });
  await stack.run(service);
  return { port, service, log: () => readFileSync(join(folder, 'log'), 'utf8') };
}

test('through a Sentinel failover, counts and sessions carry over with no restart', async () => {
  const data = (port) => [`port ${port}`, 'requirepass one', 'masterauth one', 'repl-diskless-sync-delay 0'];
  const master = await redisWith(data);
  const replica = await redisWith((port) => [...data(port), `replicaof 127.0.0.1 ${master.port}`]);
  const copy = new Redis(replica.port, '127.0.0.1', { password: 'one' }).on('error', () => {});
  await expect.poll(() => copy.info('replication')).toContain('master_link_status:up');
  const watch = [
    `sentinel monitor voice 127.0.0.1 ${master.port} 1`,
    'sentinel auth-pass voice one',
    'sentinel down-after-milliseconds voice 2000',
  ];
  const sentinel = await redisWith(
    (port) => [`port ${port}`, 'requirepass two', ...watch, 'sentinel failover-timeout voice 5000'],
    '--sentinel',
  );
  const sentinels = `127.0.0.1:${await freePort()},127.0.0.1:${sentinel.port}`;
  const node = await stack.startNode({
    REDIS_URL: 'redis://:one@voice',
    REDIS_SENTINELS: sentinels,
    REDIS_SENTINEL_PASSWORD: 'two',
  });

  await stack.sql('UPDATE vmgate.settings SET max_telephony_sessions = 1');
  const [guessed, inside] = await times(2, () => stack.user());
  const [guesser] = await Promise.all([
    stack.dialWithPin(guessed, `${WRONG_PIN}#${WRONG_PIN}`),
    stack.dialIntoMailbox(inside),
  ]);
  await expect
    .poll(async () => copy.hget(`vmgate:attempts:${(await stack.account(guessed)).id}:pin`, 'failures'))
    .toBe('2');
  await guesser.hangUp();

  await master.service.stop('SIGKILL');
  await expect.poll(() => copy.info('replication'), { timeout: 40_000 }).toContain('role:master');
  copy.disconnect();
  // The node connects once more when it hears this, even if it has already found the new master.
  await expect.poll(sentinel.log).toContain('+switch-master');
  // A caller who meets that moment is told of an outage, and calls again.
  const greeting = async () => (await stack.dial('anonymous')).hearOneOf('enter-id', 'unavailable');
  await expect.poll(greeting, { timeout: 40_000 }).toBe('enter-id');
  await node.ready();
  await Promise.all([
    (await stack.dialWithPin(guessed, WRONG_PIN)).hear('incorrect', 'locked'),
    (await stack.dialWithPin(inside)).hear('session-limit'),
  ]);
  await node.kill();
});

test('ARI, Redis and PostgreSQL work over TLS, and each refuses a certificate that it cannot verify', async () => {
  const { cert, key } = certificate();
  const redis = await redisWith((port) => [
    'port 0',
    `tls-port ${port}`,
    `tls-cert-file ${cert}`,
    `tls-key-file ${key}`,
    'tls-auth-clients no',
  ]);

  const data = join(stack.home.folder('postgres'), 'data');
  for (const [from, name] of [
    [cert, 'server.crt'],
    [key, 'server.key'],
  ]) {
    copyFileSync(from, join(data, name));
    chownSync(join(data, name), statSync(data).uid, statSync(data).gid);
  }
  await stack.sql('ALTER SYSTEM SET ssl = on');
  await stack.sql('SELECT pg_reload_conf()');

  const { service, config } = stack.asterisk;
  const ariPort = await freePort();
  await service.stop();
  appendFileSync(
    join(config, 'http.conf'),
    `tlsenable = yes\ntlsbindaddr = 127.0.0.1:${ariPort}\ntlscertfile = ${cert}\ntlsprivatekey = ${key}\n`,
  );
  await service.start();

  const secure = {
    DATABASE_URL: `${stack.env.DATABASE_URL.replace('127.0.0.1', 'localhost')}?sslmode=verify-full`,
    REDIS_URL: `rediss://127.0.0.1:${redis.port}`,
    ARI_URL: `https://127.0.0.1:${ariPort}`,
  };
  const untrusting = JSON.parse((await vmgate(['doctor', '--json'], { ...stack.env, ...secure })).stdout);
  expect(untrusting.map(({ check, detail }) => `${check} ${/self.signed/.test(detail)}`)).toEqual([
    'PostgreSQL true',
    'Redis true',
    'ARI true',
  ]);

  await stack.startNode({ ...secure, NODE_EXTRA_CA_CERTS: cert });
  await stack.dialIntoMailbox(await stack.user());
  expect(
    await stack.value(
      'SELECT count(*)::int FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE ssl AND application_name = $1',
      'vmgate',
    ),
  ).toBeGreaterThan(0);
});
