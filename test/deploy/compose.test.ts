/** docker-compose.yml under podman-compose, with baresip as the phone. The tests are one story, in order. */
import { randomBytes } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { findBaresip } from '../../src/programs/find.js';
import { BaresipCall } from '../../src/softphone/baresip.js';
import { FIRST } from '../releases/release.js';
import { ROOT, scratch } from '../support/command.js';
import { Ear, voice } from '../support/ear.js';
import { NEW_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';
import { attempt, must, podman } from './shell.js';

const secret = (bytes = 24) => randomBytes(bytes).toString('hex');
const SIP_PASSWORDS = { 1001: secret(), 1002: secret() };
/** Just what the first release required. */
const ENV = {
  ARI_PASSWORD: secret(),
  CREDENTIAL_PEPPER: secret(32),
  POSTGRES_PASSWORD: secret(),
  ASTERISK_DATABASE_PASSWORD: secret(),
  REDIS_PASSWORD: secret(),
  PUBLIC_ADDRESS: '127.0.0.1',
  SIP_PHONES: `1001:${SIP_PASSWORDS[1001]},1002:${SIP_PASSWORDS[1002]}`,
};
const { services } = parse(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8'));

const folder = scratch();
const lines = Object.entries(ENV).map((pair) => `${pair.join('=')}\n`);
writeFileSync(join(folder, '.env'), lines.join(''));
const inherited = Object.entries(process.env).filter(([name]) => /^(PATH|HOME|CONTAINERS_\w+)$/.test(name));
const compose = (...args) =>
  attempt(['podman-compose', '--project-name', 'vmgate', ...args], { cwd: folder, env: Object.fromEntries(inherited) });
const container = (service) => `vmgate_${service}_1`;
const exec = (service, ...command) => podman('exec', container(service), ...command);
const sql = (query) => exec('postgres', 'psql', '-U', 'vmgate', '-Atc', query);

function checkOutPresent() {
  for (const name of ['docker-compose.yml', 'docker'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
}

/** Without systemd podman runs no health checks, so this runs the file's. */
async function untilHealthy() {
  for (const name of ['postgres', 'redis', 'asterisk', 'app']) {
    const [kind, ...words] = services[name].healthcheck.test;
    const check = ['podman', 'exec', container(name), ...(kind === 'CMD' ? words : ['sh', '-c', ...words])];
    await expect.poll(() => attempt(check), { message: `the health of ${name}` }).toMatchObject({ code: 0 });
  }
}

async function up() {
  const { output } = await compose('up', '--detach', '--no-build');
  // podman-compose ends with 0 whatever happened.
  expect(await podman('ps', '--all', '--format={{.Names}}'), output).toContain(container('app'));
  await untilHealthy();
}

/** baresip, registered with a SIP password. It says `speech` from the start of the call. */
async function dial(from, number, { password = SIP_PASSWORDS[from], speech = undefined } = {}) {
  const baresip = await findBaresip({ progress: console.error });
  const account = `<sip:${from}@127.0.0.1:5060>;regint=60;auth_pass=${password};audio_codecs=PCMU`;
  // The last argument is the profile, whose account would not register.
  const withAccount = ['sh', '-c', 'for profile; do :; done; echo "$0" > "$profile/accounts"; exec "$@"', account];
  const program = { ...baresip.program, command: [...withAccount, ...baresip.program.command] };
  const [call, ear] = [new BaresipCall(), new Ear()];
  onTestFinished(() => call.close());
  const cause = new Promise((resolve) => call.on('ended', resolve));
  call.on('audio', ear.feed).on('ended', ear.end);
  await call.dial({ ...baresip, program }, `sip:${number}@127.0.0.1:5060`, { callerId: from, voice: speech });
  const press = async (keys) => {
    for (const key of keys) {
      call.press(key);
      await delay(150);
    }
  };
  const answer = (prompt, keys) => ear.hear(prompt).then(() => press(keys));
  return Object.assign(ear, { cause, press, answer, hangUp: () => call.close() });
}

const contacts = () => exec('asterisk', 'asterisk', '-C', '/run/vmgate/asterisk.conf', '-rx', 'pjsip show contacts');

/** A caller who never stops talking, so that any recording holds something. */
const talking = voice('talking', 120);

async function enroll() {
  const [pin] = /\b\d{6,}\b/.exec(await exec('app', 'vmgate', 'user', 'add', '1001'));
  const phone = await dial('1001', '8500', { speech: talking });
  await expect.poll(contacts).toContain('1001/sip:1001');
  await phone.answer('enter-pin', `${pin}#`);
  await phone.answer('new-pin', `${NEW_PIN}#`);
  await phone.answer('new-pin-again', `${NEW_PIN}#`);
  await phone.answer('offer-name', '1');
  await phone.hear('beep');
  await delay(3000);
  await phone.press('#');
  await phone.answer('review', '1');
  await phone.hear('saved');
  await phone.answer('offer-greeting', '#');
  await phone.hear('enrolled', 'menu');
  await phone.hangUp();
}

async function leaveMessage() {
  const phone = await dial('1002', '1001', { speech: talking });
  await phone.hear('vm-isunavail', 'beep');
  await delay(3000);
  await phone.press('#');
  await phone.hearToEnd();
  await phone.hangUp();
}

async function expectMessageByPhone() {
  const phone = await dial('1001', '8500');
  await phone.answer('enter-pin', `${NEW_PIN}#`);
  await phone.answer('menu', '1');
  await phone.hear('vm-youhave', 'digits/1', 'vm-INBOX');
  await phone.hangUp();
  expect(phone.heard).not.toContain('offer-name');
}

async function expectMessageOnTheWeb() {
  const client = new Client('http://127.0.0.1:8080');
  const { text } = await client.signInVisual('1001', NEW_PIN);
  expect(text).toMatch(/Messages for 1001.*Message from 1002/s);
  const audio = await client.get(/<audio [^>]*src="([^"]+)"/.exec(text)[1]);
  expect(audio.bytes.subarray(0, 4).toString()).toBe('RIFF');
  expect(audio.bytes.length).toBeGreaterThan(16_000);
  await client.post('/visual/sign-out');
}

beforeEach(({ onTestFailed }) =>
  onTestFailed(async () => {
    for (const name of Object.keys(services))
      console.error(`--- ${name}\n${(await attempt(['podman', 'logs', '--tail=8', container(name)])).output}`);
  }),
);

describe('on new volumes', () => {
  afterAll(() => compose('down', '--volumes', '--timeout', '2'));

  test('the four services become healthy, and the doctor finds no fault', async () => {
    checkOutPresent();
    await up();
    expect(await attempt(['podman', 'exec', container('app'), 'vmgate', 'doctor'])).toMatchObject({ code: 0 });
    expect((await attempt(['podman', 'logs', container('app')])).output).not.toContain('Warning:');
    console.log(
      await exec('app', 'node', '--version'),
      await exec('asterisk', 'asterisk', '-V'),
      await exec('postgres', 'postgres', '--version'),
      await exec('redis', 'redis-server', '--version'),
    );
  });

  test('the app is no superuser, cannot make roles, and its password is not the superuser’s', async () => {
    expect(await sql('SELECT rolsuper, rolcreaterole FROM pg_roles WHERE rolname = current_user')).toBe('f|f');
    expect(await sql(`SELECT has_function_privilege('vmgate_helpdesk', 'vmgate.user_id(text)', 'EXECUTE')`)).toBe('t');
    const logIn = (user) =>
      exec('postgres', 'psql', `postgres://${user}:${ENV.POSTGRES_PASSWORD}@postgres/vmgate`, '-Atc', 'SELECT user');
    expect(await logIn('vmgate')).toBe('vmgate');
    await expect(logIn('postgres')).rejects.toThrow('password authentication failed');
  });

  test('a phone with the wrong SIP password neither registers nor calls', async () => {
    const phone = await dial('1002', '8500', { password: 'the-wrong-password' });
    expect(await phone.cause).toContain('401');
    expect(await contacts()).not.toContain('1002/');
  });

  test('baresip registers and enrolls, and a message left for it plays on the web', async () => {
    await enroll();
    await leaveMessage();
    await expectMessageOnTheWeb();
  });

  test('the pages are published on loopback alone', async () => {
    expect(await podman('port', container('app'))).toBe('8080/tcp -> 127.0.0.1:8080');
  });

  test('with every container made anew, the PIN, the name and the message are still there', async () => {
    const before = await podman('inspect', '--format={{.Id}}', ...Object.keys(services).map(container));
    await compose('down');
    await up();
    const now = await podman('ps', '--all', '--quiet', '--no-trunc');
    expect(before.split('\n').filter((id) => now.includes(id))).toEqual([]);
    await expectMessageByPhone();
    expect(await exec('asterisk', 'ls', '/var/spool/asterisk/voicemail/default/1001')).toContain('greet.wav');
  });
});

describe('on volumes made by the first release’s docker-compose.yml', () => {
  afterAll(() => compose('down', '--volumes', '--timeout', '2'));

  test('the same .env works, and the user signs in by phone and on the web', async () => {
    mkdirSync(join(folder, 'docker'), { recursive: true });
    for (const name of ['docker-compose.yml', 'docker/asterisk-role.sql']) {
      const text = await must(['git', 'show', `${FIRST.commit}:${name}`], { cwd: ROOT });
      // This podman-compose does not understand an empty default.
      writeFileSync(join(folder, name), text.replaceAll(':-}', ':- }'));
    }
    await up();
    expect(await sql('SELECT rolsuper FROM pg_roles WHERE rolname = current_user')).toBe('t');
    await enroll();
    await leaveMessage();
    await compose('down');

    checkOutPresent();
    await up();
    await expectMessageOnTheWeb();
    await expectMessageByPhone();
  });
});
