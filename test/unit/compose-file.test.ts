/** These check the file, and run the Asterisk container's configuration on a real Asterisk. test/deploy runs the containers. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT, scratch } from '../support/command.js';
import { Phone } from '../support/phone.js';
import { Stack } from '../support/stack.js';
import { PIN } from '../support/stores.js';

const { services, volumes } = parse(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8'));
const render = (folder, env) =>
  execFileSync(join(ROOT, 'docker/render-config.sh'), [folder], {
    env: { PATH: process.env.PATH, ...env },
    stdio: 'pipe',
  });

test('the four services have health checks, keep their data, and publish only SIP, RTP and, on loopback, the pages', () => {
  expect(Object.keys(services).filter((name) => services[name].healthcheck.test)).toEqual([
    'app',
    'asterisk',
    'redis',
    'postgres',
  ]);
  expect(Object.values(services).flatMap(({ ports = [] }) => ports)).toEqual([
    '${WEB_PUBLISH:-127.0.0.1:8080}:8080',
    '5060:5060/udp',
    '10000-10199:10000-10199/udp',
  ]);
  for (const name of ['asterisk', 'redis', 'postgres'])
    expect(volumes).toHaveProperty(services[name].volumes[0].split(':')[0]);
});

test('the app is given every setting of .env.example, but for those that Compose decides', () => {
  const [example] = readFileSync(join(ROOT, '.env.example'), 'utf8').split('# --- Standalone only');
  const names = [...example.matchAll(/^#?([A-Z_]+)=/gm)].map((match) => match[1]);
  expect(names.filter((name) => !services.app.environment[name]?.startsWith(`\${${name}:`))).toEqual([
    ...['DATABASE_URL', 'REDIS_URL', 'ARI_URL', 'ARI_USERNAME', 'ARI_APP', 'HTTP_HOST', 'HTTP_PORT'],
    ...['REDIS_SENTINELS', 'REDIS_SENTINEL_PASSWORD', 'HTTP_TLS_CERT', 'HTTP_TLS_KEY', 'METRICS_HOST'],
    ...['VOICEMAIL_SPOOL', 'IMAP_HOST'],
  ]);
});

test('no secret has a default', () => {
  const secrets = Object.values(services)
    .flatMap(({ environment }) => Object.entries(environment))
    .filter(([name]) => /(PASSWORD|PEPPER|AUTH|PHONES|DATABASE_URL|REDIS_URL)$/.test(name))
    .filter(([name, value]) => value !== `\${${name}:- }` || !/^(LDAP|IMAP)_/.test(name));
  expect(secrets).toHaveLength(10);
  for (const [, value] of secrets) expect(value).toMatch(/\$\{\w+:\?/);
});

test.each(['1001', '1001:short', '1001:long-enough-pass]\n[anonymous', 'anonymous:long-enough-pass'])(
  'SIP_PHONES=%j is refused',
  (phones) => {
    const env = {
      ARI_PASSWORD: 'a',
      DATABASE_PASSWORD: 'b',
      PUBLIC_ADDRESS: '127.0.0.1',
      SPOOL_DIR: scratch(),
      MODULE_DIR: '/',
    };
    expect(() => render(scratch(), { ...env, SIP_PHONES: phones })).toThrow(/SIP password|NUMBER:PASSWORD/);
  },
);

test('under the container’s configuration a phone needs its SIP password, and then signs in', async () => {
  const stack = await new Stack().start();
  onTestFinished(() => stack.stop());
  const { config, spool, sipPort, ari, service } = stack.asterisk;
  const folder = (name) =>
    new RegExp(`^${name} => (.*)`, 'm').exec(readFileSync(join(config, 'asterisk.conf'), 'utf8'))[1];
  await service.stop();
  render(config, {
    ...{
      ARI_PASSWORD: ari.ARI_PASSWORD,
      ARI_PORT: new URL(ari.ARI_URL).port,
      SIP_PORT: sipPort,
      SIP_PHONES: '1001:long-enough-pass',
    },
    ...{
      DATABASE_HOST: '127.0.0.1',
      DATABASE_PORT: stack.postgres.port,
      DATABASE_PASSWORD: stack.home.secret('postgres-asterisk'),
    },
    ...{
      MODULE_DIR: folder('astmoddir'),
      DATA_DIR: folder('astdatadir'),
      STATE_DIR: folder('astdbdir'),
      SPOOL_DIR: spool,
    },
    ...{ BIND_ADDRESS: '127.0.0.1', PUBLIC_ADDRESS: '127.0.0.1' },
  });
  await service.start();
  await stack.serve();
  await stack.user(undefined, '1001');

  for (const [from, password] of [['1001'], ['anonymous'], ['1001', 'the-wrong-password']]) {
    await expect(Phone.dial(sipPort, '8500', from, [], password)).rejects.toThrow('refused with 401');
  }
  const phone = await Phone.dial(sipPort, '8500', '1001', [], 'long-enough-pass');
  await phone.answer('enter-pin', `${PIN}#1`);
  await phone.hear('vm-youhave');
  await phone.hangUp();
});
