/** The life of a site that has the package and no Node, by docs/adopting.md as printed. The tests are one story, in order. */
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../support/command.js';
import { codeBlocks } from '../support/docs.js';
import { voice } from '../support/ear.js';
import { NEW_PIN, PIN, WRONG_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';
import {
  asterisk,
  boot,
  checksums,
  dial,
  discard,
  expectMailboxToOpen,
  openOffice,
  pidOf,
  reboot,
  sh,
  succeed,
  type,
  untilReady,
  untilUp,
  useMachines,
  withCallerInside,
} from './machine.js';
import { must, podman } from './shell.js';

const [INSTALL, ADOPT] = codeBlocks('docs/adopting.md', 'sh')[0].trim().split('\n');
const block = (heading) => codeBlocks('docs/adopting.md', 'sh', heading).join('');
const sql = (query) => sh(`cd / && su postgres -c 'psql -At vmgate'`, query);
const settings = () => sh('cat /etc/vmgate/.env');
const setting = (name) => sh(`sed -n 's/^${name}=//p' /etc/vmgate/.env`);

/** `release` is a folder of installables.ts. */
const install = (release) =>
  succeed(`rm -f *.deb; cp /mnt/${release}/*_$(dpkg --print-architecture).deb .\n${INSTALL}`, 'y\n');

async function expectLockedOut() {
  const phone = await dial('2002', '*97');
  await phone.answer('password', `${PIN}#`);
  await phone.hear('locked');
  await phone.hangUp();
  expect(phone.heard).not.toContain('vm-youhave');
}

/** The site begins on the image `first`, and is restored on `second`. */
export function story(first, second) {
  const carried = scratch();
  let unadopted;
  let pepper;
  useMachines();

  test('before vmgate, Asterisk takes a plain PIN, and there is no Node', async () => {
    await boot(first);
    await openOffice();
    expect(await type('command -v node nodejs npm')).toMatchObject({ code: 1 });
    expect(await sh(`stat -c %U /proc/${await pidOf('asterisk')}/status`)).toBe('asterisk');
    await expectMailboxToOpen();
    unadopted = await checksums();
  });

  test('apt install makes the database and the secrets, starts the server and leaves Asterisk alone', async () => {
    const output = await install('today');
    expect(output).toContain('KEEP A COPY OF THE PEPPER');
    expect(output).toContain('Next, run "vmgate adopt"');
    pepper = await setting('CREDENTIAL_PEPPER');
    expect(pepper).toMatch(/^[0-9a-f]{64}$/);
    expect(output).not.toMatch(/[0-9a-f]{64}/);
    expect(await sh('stat -c "%U %a" /etc/vmgate/.env')).toBe('root 600');
    expect(await sql(`SELECT rolsuper, rolcreaterole FROM pg_roles WHERE rolname = 'vmgate'`)).toBe('f|f');
    expect(await checksums()).toBe(unadopted);
    expect(await type('command -v node nodejs npm')).toMatchObject({ code: 1 });

    const status = await sh(`cat /proc/${await pidOf('vmgate')}/status`);
    expect(status).toMatch(/^Uid:\s+6\d{4}\s/m);
    expect(status).toMatch(/^CapBnd:\s+0+$/m);
    console.log(
      await sh('dpkg-query --show libc6 postgresql redis-server systemd; asterisk -V; /usr/lib/vmgate/node/node -v'),
    );
  });

  test('adopt starts the follower, and the doctor objects only to Debian’s two samples', async () => {
    expect(await succeed(ADOPT, 'y\n')).toContain('Started vmgate-follow');
    expect(await sh('cat /etc/asterisk/voicemail.conf')).not.toContain(PIN);
    await expect
      .poll(async () => (await type('cd /tmp && vmgate doctor')).stdout.match(/^FAULT.*/gm))
      .toEqual([expect.stringContaining('extensions.ael'), expect.stringContaining('extensions.lua')]);
    expect((await type('cd / && runuser -u nobody vmgate user list')).output).toContain('Run this as root');
  });

  test('the same PIN opens the mailbox through vmgate, and guessing locks another', async () => {
    await expectMailboxToOpen();
    expect(await sh('vmgate audit 2001')).toContain('sign_in_ok');
    const guesser = await dial('2002', '*97');
    for (let guess = 0; guess < 3; guess++) await guesser.answer('password', `${WRONG_PIN}#`);
    await guesser.hear('locked');
    await guesser.hangUp();
  });

  test('/visual plays a message, with no unit edited', async () => {
    const caller = await dial('2002', '2001');
    await caller.hear('beep');
    await caller.speak(voice('a message', 3));
    await caller.press('#');
    await caller.hearToEnd();
    await sh('echo WEB_URL=http://127.0.0.1:8080 >> /etc/vmgate/.env && systemctl restart vmgate');
    await untilReady();
    const client = new Client('http://127.0.0.1:8080');
    const { text } = await client.signInVisual('2001');
    expect(text).toContain('Message from 2002');
    const audio = await client.get(/<audio [^>]*src="([^"]+)"/.exec(text)[1]);
    expect(audio.bytes.subarray(0, 4).toString()).toBe('RIFF');
    await client.post('/visual/sign-out');
  });

  test('the arm64 package, under qemu, hashes a PIN that then opens a mailbox which the follower added', async () => {
    await sh(`echo '2004 => 905172,Pat Sample' >> /etc/asterisk/voicemail.conf && asterisk -rx 'voicemail reload'`);
    await expect.poll(() => type('vmgate user show 2004')).toMatchObject({ code: 0 });
    const root = scratch();
    await must(['sh', '-c', 'dpkg-deb --extract "$INSTALLABLES"/today/*_arm64.deb "$0"', root]);
    const program = ['node/node', 'dist/cli/vmgate.cjs'].map((path) => join(root, 'usr/lib/vmgate', path));
    const env = { ...process.env, DATABASE_URL: await setting('DATABASE_URL'), CREDENTIAL_PEPPER: pepper };
    await must(['qemu-aarch64', '-L', root, ...program, 'pin', 'set', '2004', '--permanent'], {
      env: { ...env, REDIS_URL: await setting('REDIS_URL') },
      input: `${PIN}\n`,
    });
    await expectMailboxToOpen('2004');
  });

  test('after a reboot, everything starts by itself and the PIN works', async () => {
    await reboot();
    await untilUp('asterisk', 'postgresql', 'redis-server', 'vmgate', 'vmgate-follow');
    await untilReady();
    await expectMailboxToOpen();
  });

  test('an upgrade migrates, restarts and renews the dialplan, under a caller in their mailbox', async () => {
    const before = { settings: await settings(), server: await pidOf('vmgate'), asterisk: await pidOf('asterisk') };
    await withCallerInside(async () => {
      expect(await install('next')).toContain('vmgate is started');
      await expect.poll(() => asterisk('dialplan show vmgate-next')).toContain('NoOp(renewed)');
    });
    expect(await sql('SELECT max(name) FROM vmgate._migrations')).toBe('9999_next');
    expect(await pidOf('vmgate')).not.toBe(before.server);
    expect(await pidOf('asterisk')).toBe(before.asterisk);
    expect(await settings()).toBe(before.settings);
    await untilReady();
    await expectMailboxToOpen();
  });

  test('it is backed up', async () => {
    await succeed('vmgate backup vmgate.backup && tar -C /etc -cf asterisk.tar asterisk');
    expect(await sh('stat -c %a vmgate.backup')).toBe('600');
    for (const name of ['vmgate.backup', 'asterisk.tar']) await podman('cp', `pbx:/root/${name}`, carried);
  });

  test('removing it is refused, and callers still sign in', async () => {
    const { code, output } = await type('apt-get purge -y --autoremove vmgate');
    expect(code, output).not.toBe(0);
    expect(output).toContain('vmgate adopt --undo');
    await untilUp('postgresql', 'redis-server', 'vmgate', 'vmgate-follow');
    await expectMailboxToOpen();
  });

  test('after going back, purging keeps the database and the pepper, and a new installation finds them', async () => {
    await succeed(block(/^Going back/), 'y\n');
    const butMailboxes = (listing) => listing.replace(/^.*\/voicemail\.conf$/m, '');
    expect(butMailboxes(await checksums())).toBe(butMailboxes(unadopted));
    const before = await settings();
    await succeed('apt-get purge -y --autoremove vmgate');
    expect(await sh(`find /usr /etc/systemd /var/lib/systemd -name '*vmgate*'`)).toBe('');
    expect(await pidOf('vmgate')).toBe('0');
    await expectMailboxToOpen();

    expect(await install('next')).not.toContain('PEPPER');
    expect(await settings()).toBe(before);
    expect(await sh('vmgate user list --locked')).toContain('2002');
  });

  test('a second machine gets Asterisk’s files and the package', async () => {
    await discard();
    await boot(second);
    await podman('cp', `${carried}/.`, 'pbx:/root');
    await sh('tar -C /etc -xf asterisk.tar && systemctl restart asterisk');
    await untilUp('asterisk');
    await install('next');
    expect(await setting('CREDENTIAL_PEPPER')).not.toBe(pepper);
  });

  test('restored there, the same PIN works and the locked user is still locked', async () => {
    await succeed(`sed -i 's/^CREDENTIAL_PEPPER=.*/CREDENTIAL_PEPPER=${pepper}/' /etc/vmgate/.env
      systemctl restart vmgate && vmgate restore vmgate.backup`);
    await succeed(ADOPT, 'y\n');
    await untilReady();
    await expectMailboxToOpen();
    await expectLockedOut();
  });

  test('with CREATEROLE lent for one run of adopt, a user added only in vmgate gets a mailbox', async () => {
    await sh(`sed -i '/^noload => res_config_pgsql.so/d' /etc/asterisk/modules.conf && systemctl restart asterisk`);
    await untilUp('asterisk');
    await untilReady();
    expect((await type('vmgate adopt --yes')).stdout).toContain('ALTER ROLE');
    await sql('ALTER ROLE vmgate CREATEROLE');
    await succeed('vmgate adopt --yes');
    await sql('ALTER ROLE vmgate NOCREATEROLE');

    const [pin] = /\b\d{6,}\b/.exec(await sh('vmgate user add 2003'));
    expect(await asterisk('realtime load voicemail mailbox 2003')).toMatch(/mailbox +2003/);
    const phone = await dial('2003', '8500');
    await phone.answer('enter-pin', `${pin}#`);
    await phone.answer('new-pin', `${NEW_PIN}#`);
    await phone.answer('new-pin-again', `${NEW_PIN}#`);
    await phone.answer('offer-name', '1');
    await phone.hear('beep');
    await phone.speak(voice('my name', 3));
    await phone.press('#');
    await phone.answer('review', '1');
    await phone.hear('saved');
    expect(await sh('stat -c %U /var/spool/asterisk/voicemail/default/2003/greet.wav')).toBe('asterisk');
  });
}
