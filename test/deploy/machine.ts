/** Somebody's PBX: a container under systemd, on the test file's own network. One runs at a time. */
import { afterAll, beforeEach, expect, onTestFinished } from 'vitest';
import { officePhones } from '../support/office-phones.js';
import { Phone } from '../support/phone.js';
import { PIN } from '../support/stores.js';
import { attempt, must, podman } from './shell.js';

const NAME = 'pbx';
const SIP_PORT = 5060;

const inMachine = (script) => ['podman', 'exec', '--interactive', '--workdir=/root', NAME, 'bash', '-ec', script];
export const sh = (script, input = '') => must(inMachine(script), { input });
/** As `sh`, for what may fail. */
export const type = (script, input = '') => attempt(inMachine(script), { input });
export const asterisk = (command) => sh(`asterisk -rx '${command}'`);
export const checksums = () => sh(`find /etc/asterisk -type f -printf '%u:%g %m ' -exec md5sum {} ';' | sort -k4`);
export const pidOf = (unit) => sh(`systemctl show --value -p MainPID ${unit}`);

/** Resolves to all that it printed. */
export async function succeed(script, input?) {
  const { code, output } = await type(`export DEBIAN_FRONTEND=noninteractive\n${script}`, input);
  expect(code, output).toBe(0);
  return output;
}

export async function untilUp(...units) {
  await expect
    .poll(() => type(`for u in ${units.join(' ')}; do systemctl is-active $u; done`))
    .toMatchObject({ code: 0 });
  await expect.poll(() => asterisk('core waitfullybooted')).toContain('fully booted');
}

export const untilReady = () => expect.poll(async () => (await fetch('http://127.0.0.1:8080/readyz')).status).toBe(200);

export const reboot = () => podman('restart', '--time=60', NAME);
export const discard = () => podman('rm', '--force', '--ignore', '--time=60', NAME);

/** The files of installables.ts are in /mnt. */
export async function boot(image) {
  // CAP_SYS_ADMIN lets systemd put a unit in its sandbox.
  const flags = ['--detach', '--network=host', '--systemd=always', '--cap-add=SYS_ADMIN', `--hostname=${image}`];
  await podman('run', ...flags, `--volume=${process.env.INSTALLABLES}:/mnt:ro`, '--name', NAME, `localhost/${image}`);
  await untilUp('asterisk');
}

/** Gives Asterisk phones, a dialplan and mailboxes. */
export async function openOffice() {
  const append = (name, text) => sh(`cat >> /etc/asterisk/${name}`, text);
  await append('pjsip.conf', officePhones(SIP_PORT));
  await append(
    'extensions.conf',
    `
[office]
exten => *97,1,VoiceMailMain(\${CALLERID(num)}@office)
 same => n,Playback(auth-thankyou)
exten => 8500,1,Goto(vmgate-login,s,1)
exten => 2001,1,VoiceMail(2001@office,s)
`,
  );
  await append('voicemail.conf', `\n[office]\n2001 => ${PIN},Emma Watson\n2002 => ${PIN},Sam Sample\n`);
  await sh(`sed -i 's/^autoload=yes/&\\nnoload => app_voicemail_odbc.so/' /etc/asterisk/modules.conf
    systemctl restart asterisk`);
  await untilUp('asterisk');
}

export async function dial(from, number) {
  const phone = await Phone.dial(SIP_PORT, number, from);
  onTestFinished(phone.hangUp);
  return phone;
}

export async function enterMailbox(from = '2001') {
  const phone = await dial(from, '*97');
  await phone.answer('password', `${PIN}#`);
  await phone.hear('vm-youhave');
  return phone;
}

export const expectMailboxToOpen = async (from?) => (await enterMailbox(from)).hangUp();

/** Does `work` while a caller is in their mailbox, who then leaves it for the site's next line. */
export async function withCallerInside(work) {
  const phone = await enterMailbox();
  // VoiceMailMain hangs up on a caller who keys nothing. A star repeats its menu.
  const staying = setInterval(() => phone.press('*'), 5000);
  await work().finally(() => clearInterval(staying));
  expect(phone.heard).not.toContain('goodbye');
  await phone.press('#');
  const heard = await phone.hearToEnd();
  expect(heard.slice(heard.indexOf('goodbye'))).toEqual(['goodbye', 'auth-thankyou']);
}

export function useMachines() {
  afterAll(discard);
  beforeEach(({ onTestFailed }) =>
    onTestFailed(async () => {
      const journal = 'journalctl -n 30 -u vmgate -u vmgate-follow -u asterisk -u redis-server';
      console.error((await type(`systemctl --failed; ${journal}`)).output);
    }),
  );
}
