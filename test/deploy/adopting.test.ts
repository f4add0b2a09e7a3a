/**
 * docs/adopting.md, block by block as printed, on Debian testing's own packages under systemd. Its first line ran in
 * images.ts. The tests are one story, in order.
 */
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { scratch } from '../support/command.js';
import { codeBlocks } from '../support/docs.js';
import { voice } from '../support/ear.js';
import { Phone } from '../support/phone.js';
import { NEW_PIN, PIN, WRONG_PIN } from '../support/stores.js';
import { Client } from '../support/web.js';
import { attempt, must, podman } from './shell.js';

const PBX = 'debian-pbx';
const SIP_PORT = 5060;
const secret = (bytes = 24) => randomBytes(bytes).toString('hex');
const DATABASE_PASSWORD = secret();

const inPbx = (script, folder) => ['podman', 'exec', '--interactive', '--workdir', folder, PBX, 'bash', '-ec', script];
const sh = (script, input = '') => must(inPbx(script, '/root'), { input });
/** Types a block of the guide, in the folder that it says to stay in. */
const type = (script, input = '') => attempt(inPbx(script, '/etc/vmgate'), { input });
const block = (heading) => codeBlocks('docs/adopting.md', 'sh', heading).join('');
const append = (path, text) => sh(`cat >> ${path}`, text);
const asterisk = (command) => sh(`asterisk -rx '${command}'`);
const hasVoicemail = async () =>
  (await asterisk('core show applications like VoiceMailMain')).includes('VoiceMailMain:');
const checksums = () => sh(`find /etc/asterisk -type f -printf '%u:%g %m ' -exec md5sum {} ';' | sort -k4`);

async function untilUp(...units) {
  await expect
    .poll(() => attempt(inPbx(`for u in ${units.join(' ')}; do systemctl is-active $u; done`, '/')))
    .toMatchObject({ code: 0 });
  await expect.poll(() => asterisk('core waitfullybooted')).toContain('fully booted');
}

const untilReady = () => expect.poll(async () => (await fetch('http://127.0.0.1:8080/readyz')).status).toBe(200);

async function dial(from, number) {
  const phone = await Phone.dial(SIP_PORT, number, from);
  onTestFinished(phone.hangUp);
  return phone;
}

async function expectMailboxToOpen() {
  const phone = await dial('2001', '*97');
  await phone.answer('password', `${PIN}#`);
  await phone.hear('vm-youhave');
  await phone.hangUp();
}

beforeAll(async () => {
  // Debian's unit for Redis asks for a user namespace, which systemd does not get in this container.
  const dropIn = join(scratch(), 'container.conf');
  writeFileSync(dropIn, '[Service]\nPrivateUsers=no\n');
  // The network is this file's own namespace. CAP_SYS_ADMIN lets systemd put a unit in its sandbox.
  const flags = ['--detach', '--network=host', '--systemd=always', '--cap-add=SYS_ADMIN'];
  const volume = `--volume=${dropIn}:/etc/systemd/system/redis-server.service.d/container.conf:ro`;
  await podman('run', ...flags, volume, '--name', PBX, 'localhost/debian-pbx-with-vmgate');
});
afterAll(() => podman('rm', '--force', '--time=2', PBX));
beforeEach(({ onTestFailed }) =>
  onTestFailed(async () => {
    console.error(
      (await attempt(inPbx('systemctl --failed; journalctl -n 30 -u vmgate -u asterisk -u redis-server', '/'))).output,
    );
  }),
);

test('before vmgate, Debian’s Asterisk takes a plain PIN', async () => {
  await untilUp('asterisk', 'postgresql', 'redis-server');
  console.log(await sh('dpkg-query --show asterisk postgresql redis nodejs npm systemd'));
  await append(
    '/etc/asterisk/pjsip.conf',
    `
[udp]
type = transport
bind = 127.0.0.1:${SIP_PORT}

[anonymous]
type = endpoint
context = office
allow = !all,ulaw
media_address = 127.0.0.1
bind_rtp_to_media_address = yes
`,
  );
  await append(
    '/etc/asterisk/extensions.conf',
    `
[office]
exten => *97,1,VoiceMailMain(\${CALLERID(num)}@office)
exten => 8500,1,Goto(vmgate-login,s,1)
exten => 2001,1,VoiceMail(2001@office,s)
`,
  );
  await append('/etc/asterisk/voicemail.conf', `\n[office]\n2001 => ${PIN},Emma Watson\n`);
  await sh(`cd /etc/asterisk
    sed -i 's/^autoload=yes/&\\nnoload => app_voicemail_odbc.so/' modules.conf
    systemctl restart asterisk`);
  await untilUp('asterisk');
  expect(await hasVoicemail()).toBe(true);
  expect(await sh('stat -c %U /proc/$(systemctl show --value -p MainPID asterisk)/status')).toBe('asterisk');
  await expectMailboxToOpen();
});

test('1. Install', async () => {
  const editor = `#!/bin/sh
    sed -i -e 's/vmgate:PASSWORD@/vmgate:${DATABASE_PASSWORD}@/' -e 's/:PASSWORD@//' \\
      -e 's/^ARI_PASSWORD=/&${secret()}/' -e 's/^CREDENTIAL_PEPPER=/&${secret(32)}/' "$1"`;
  await sh('cat > /usr/local/bin/editor && chmod +x /usr/local/bin/editor', editor);
  await sh(block(/^1\./).replace(/^.*\n/, ''), `${DATABASE_PASSWORD}\n`.repeat(2));
  const powers = `SELECT rolsuper, rolcreaterole FROM pg_roles WHERE rolname = 'vmgate'`;
  expect(await sh(`su postgres -c 'psql -At'`, powers)).toBe('f|f');
});

test('2. Start the server', async () => {
  const { code, output } = await type(block(/^2\./));
  expect(code, output).toBe(0);
  expect(output.match(/^Warning: .*/gm)).toEqual([
    expect.stringContaining('CREATE ROLE vmgate_asterisk'),
    expect.stringContaining('CREATE ROLE vmgate_helpdesk'),
  ]);
  await expect.poll(async () => (await fetch('http://127.0.0.1:8080/healthz')).status).toBe(200);
  const status = await sh('cat /proc/$(systemctl show --value -p MainPID vmgate)/status');
  expect(status).toMatch(/^Uid:\s+6\d{4}\s/m);
  expect(status).toMatch(/^CapBnd:\s+0+$/m);
});

let unadopted;

test('3. Adopt', async () => {
  unadopted = await checksums();
  const [dryRun, adopt, doctor] = block(/^3\./).trim().split('\n');
  expect(await type(dryRun)).toMatchObject({ code: 0, stdout: expect.stringContaining('This was a dry run') });
  expect(await checksums()).toBe(unadopted);
  const adopted = await type(adopt, 'y\n');
  expect(adopted.code, adopted.output).toBe(0);
  expect(await sh('cat /etc/asterisk/voicemail.conf')).not.toContain(PIN);

  // As the guide says, the doctor objects to two of Debian's samples.
  const { stdout } = await type(doctor);
  expect(stdout.match(/^FAULT.*/gm), stdout).toEqual([
    expect.stringContaining('extensions.ael'),
    expect.stringContaining('extensions.lua'),
  ]);
});

test('the same PIN opens the mailbox through vmgate, and a wrong one is audited', async () => {
  const phone = await dial('2001', '*97');
  await phone.answer('password', `${WRONG_PIN}#`);
  await phone.answer('password', `${PIN}#`);
  await phone.hear('vm-youhave');
  await phone.hangUp();
  await expect
    .poll(async () => (await type('vmgate audit 2001')).stdout)
    .toMatch(/sign_in_failed.*sign_in_ok|sign_in_ok.*sign_in_failed/s);
});

test('with the unit’s SupplementaryGroups, /visual plays a message', async () => {
  const caller = await dial('2002', '2001');
  await caller.hear('beep');
  await caller.speak(voice('a message', 3));
  await caller.press('#');
  await caller.hearToEnd();
  await sh(`sed -i 's/^#SupplementaryGroups/SupplementaryGroups/' /etc/systemd/system/vmgate.service
    echo WEB_URL=http://127.0.0.1:8080 >> /etc/vmgate/.env
    systemctl daemon-reload && systemctl restart vmgate`);
  await untilReady();
  const client = new Client('http://127.0.0.1:8080');
  const { text } = await client.signInVisual('2001');
  expect(text).toContain('Message from 2002');
  const audio = await client.get(/<audio [^>]*src="([^"]+)"/.exec(text)[1]);
  expect(audio.bytes.subarray(0, 4).toString()).toBe('RIFF');
  await client.post('/visual/sign-out');
});

test('with CREATEROLE lent for one run of adopt, a user added only in vmgate gets a mailbox', async () => {
  await sh(`sed -i '/^noload => res_config_pgsql.so/d' /etc/asterisk/modules.conf && systemctl restart asterisk`);
  await untilUp('asterisk');
  await untilReady();
  expect((await type('vmgate adopt --yes')).stdout).toContain('ALTER ROLE');
  await sh(`su postgres -c 'psql -c "ALTER ROLE vmgate CREATEROLE"'`);
  const { code, output } = await type('vmgate adopt --yes');
  expect(code, output).toBe(0);
  await sh(`su postgres -c 'psql -c "ALTER ROLE vmgate NOCREATEROLE"'`);

  const [pin] = /\b\d{6,}\b/.exec((await type('vmgate user add 2003')).stdout);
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

test('after a reboot, everything starts by itself and the PIN works', async () => {
  await podman('restart', '--time=60', PBX);
  await untilUp('asterisk', 'postgresql', 'redis-server', 'vmgate');
  await untilReady();
  await expectMailboxToOpen();
});

test('Going back restores the files with their owners and modes, and the plain PIN', async () => {
  await sh('systemctl stop vmgate');
  const { code, output } = await type(block(/^Going back/), 'y\n');
  expect(code, output).toBe(0);
  const butModules = (listing) => listing.replace(/^.*modules\.conf$/m, '');
  expect(butModules(await checksums())).toBe(butModules(unadopted));
  await expectMailboxToOpen();
});
