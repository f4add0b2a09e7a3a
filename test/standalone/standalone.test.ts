import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/programs/ports.js';
import { scratch, vmgate } from '../support/command.js';
import { voice } from '../support/ear.js';
import { Softphone } from '../support/phone.js';
import { childrenOf, isAlive } from '../support/processes.js';
import { startStandalone } from '../support/standalone.js';
import { NEW_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';

test('with baresip: enroll, be left a message, and hear it with the new PIN, also after a restart', {
  timeout: 180_000,
}, async () => {
  const home = join(scratch(), 'a home; with spaces');
  const first = await startStandalone(home);
  const oneTimePin = /one-time PIN (\d+)/.exec(first.stdout)[1];
  expect(first.stdout).toContain(`/dial sip:8500@127.0.0.1:${first.sipPort}`);
  expect(statSync(join(home, 'vmgate.env')).mode & 0o777).toBe(0o600);
  const admin = await new Client(`http://127.0.0.1:${first.httpPort}`).signIn(
    'admin',
    /one-time password (\w+)/.exec(first.stdout)[1],
    '/admin',
  );
  expect(admin.text).toContain('Choose a new password');
  const dial = async ({ sipPort }, number, from, speech?) => {
    const phone = await Softphone.dial(sipPort, number, from, speech);
    onTestFinished(phone.hangUp);
    return phone;
  };

  const enrolling = await dial(first, '8500', '1001');
  await enrolling.answer('enter-pin', `${oneTimePin}#`);
  await enrolling.hear('welcome', 'must-change');
  await enrolling.answer('new-pin', `${NEW_PIN}#`);
  await enrolling.answer('new-pin-again', `${NEW_PIN}#`);
  await enrolling.hear('changed');
  await enrolling.answer('offer-name', '#');
  await enrolling.answer('offer-greeting', '#');
  await enrolling.answer('menu', '1');
  await enrolling.hear('vm-youhave', 'vm-no', 'vm-messages');
  await enrolling.hangUp();

  const leaving = await dial(first, '1001', '2025550143', voice('the message', 40));
  await leaving.answer('vm-theperson', '#');
  await leaving.hear('beep');
  const inbox = join(home, 'asterisk/spool/voicemail/default/1001');
  const recorded = () =>
    readdirSync(join(inbox, 'tmp')).reduce((bytes, file) => bytes + statSync(join(inbox, 'tmp', file)).size, 0);
  await expect.poll(recorded).toBeGreaterThan(40_000);
  await leaving.hangUp();
  await expect.poll(() => existsSync(join(inbox, 'INBOX/msg0000.txt'))).toBe(true);

  const services = childrenOf(first.child.pid);
  expect(services).toHaveLength(3);
  first.child.kill('SIGINT');
  expect(await first.exited).toBe(0);
  expect(services.filter(isAlive)).toEqual([]);
  expect(existsSync(join(home, 'vmgate.env'))).toBe(false);

  const second = await startStandalone(home);
  expect(second.stdout).not.toContain('one-time PIN');
  const listening = await dial(second, '8500', '1001');
  await listening.answer('enter-pin', `${oneTimePin}#`);
  await listening.hear('incorrect');
  await listening.answer('enter-pin', `${NEW_PIN}#`);
  await listening.answer('menu', '1');
  await listening.answer('vm-INBOX', '1');
  await listening.answer('vm-received', '1');
  await listening.hear('the message');
  expect(listening.heard).not.toContain('vm-password');

  const [command, backup] = [(...args) => vmgate(args, { VMGATE_HOME: home }), join(scratch(), 'backup')];
  expect((await command('backup', backup)).code).toBe(0);
  expect((await command('user', 'add', '1002')).stdout).toMatch(/One-time PIN: \d{8}/);
  expect(await command('restore', backup, '--yes')).toMatchObject({ code: 0, stderr: '' });
  expect((await command('user', 'show', '1002')).stderr).toContain('no user has that');
  await listening.hangUp();
  const restored = await dial(second, '8500', '1001');
  await restored.answer('enter-pin', `${NEW_PIN}#`);
  await restored.hear('menu');
  const again = await vmgate(['standalone'], { VMGATE_HOME: home, SIP_PORT: await freePort() });
  expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining('already running') });
  const logs = readdirSync(join(home, 'logs'))
    .map((file) => readFileSync(join(home, 'logs', file), 'utf8'))
    .join();
  expect(logs).toMatch(/"call":"[\d.]+".*"signed in"/);
  expect(logs).not.toMatch(new RegExp(`(?<![\\d.])(${oneTimePin}|${NEW_PIN})(?!\\d)`));
});

test('a service that crashes is started again, and none outlives a killed vmgate', async () => {
  const running = await startStandalone(join(scratch(), 'home'));
  const [redis] = childrenOf(running.child.pid);
  process.kill(redis, 'SIGKILL');
  await expect.poll(() => childrenOf(running.child.pid).filter((pid) => pid !== redis)).toHaveLength(3);
  expect(running.stderr).toContain('Redis stopped unexpectedly');

  const services = childrenOf(running.child.pid);
  await expect.poll(() => readFileSync(`/proc/${services.at(-1)}/comm`, 'utf8')).toContain('redis');
  running.child.kill('SIGKILL');
  await expect.poll(() => services.filter(isAlive)).toEqual([]);
});

test('a busy port gets a message that says what to do', async () => {
  const port = await freePort();
  const holder = createSocket('udp4').bind(port, '127.0.0.1');
  await once(holder, 'listening');
  const { code, stderr } = await vmgate(['standalone'], { SIP_PORT: port });
  holder.close();
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`port ${port} is in use.*set SIP_PORT`));
});

test('a machine without apt is told what to install', async () => {
  const { code, stderr } = await vmgate(['standalone'], {
    PATH: scratch(),
    XDG_CACHE_HOME: scratch(),
    HTTP_PORT: await freePort(),
    SIP_PORT: await freePort(),
  });
  expect(code).toBe(1);
  expect(stderr).toMatch(/is not installed, and this machine has no apt.*Install it with your package manager/);
});
