/** A site that installed the last release with npm, by that release's guide, installs the package. */
import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { LAST } from '../releases/release.js';
import { ROOT } from '../support/command.js';
import {
  asterisk,
  boot,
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
import { must } from './shell.js';

const secret = () => randomBytes(32).toString('hex');
useMachines();

test('the last release is installed, and adopts the PBX', async () => {
  await boot('pbx-with-node');
  await openOffice();
  await untilUp('postgresql', 'redis-server');
  const password = secret();
  const editor = `#!/bin/sh
    sed -i -e 's/vmgate:PASSWORD@/vmgate:${password}@/' -e 's/:PASSWORD@//' \\
      -e 's/^ARI_PASSWORD=/&${secret()}/' -e 's/^CREDENTIAL_PEPPER=/&${secret()}/' "$1"`;
  await sh('cat > /usr/local/bin/editor && chmod +x /usr/local/bin/editor', editor);

  const guide = await must(['git', 'show', `${LAST.commit}:docs/adopting.md`], { cwd: ROOT });
  const [install, start] = [...guide.matchAll(/^```sh\n(.*?)^```/gms)].map((match) => match[1]);
  // The real npm has run in installables.ts.
  const npm =
    'npm() { if [ $1 = install ]; then cp -a /mnt/usr-local/. /usr/local; else echo /usr/local/lib/node_modules; fi; }';
  await succeed(`${npm}\n${install}${start}`, `${password}\n`.repeat(2));
  await succeed(`sed -i 's/^#Supp/Supp/' /etc/systemd/system/vmgate.service && systemctl daemon-reload
    cd /etc/vmgate && vmgate adopt --yes`);
  expect(await type('vmgate follow --help')).not.toMatchObject({ stdout: expect.stringContaining('vmgate follow') });
});

test('the package migrates, takes over the command and the unit, and renews the dialplan under a caller', async () => {
  const settings = await sh('cat /etc/vmgate/.env');
  expect(await asterisk('dialplan show vmgate-step-out')).not.toContain('AGI(');
  await withCallerInside(async () => {
    const output = await succeed('apt install -y /mnt/today/*_$(dpkg --print-architecture).deb');
    expect(output).toContain('You can delete /usr/local/lib/node_modules/vmgate');
    await expect.poll(() => asterisk('dialplan show vmgate-step-out')).toContain('AGI(');
  });
  expect(await sh('cat /etc/vmgate/.env')).toBe(settings);
  expect(await sh(`cat /proc/${await pidOf('vmgate')}/cmdline`)).toContain('/usr/lib/vmgate/dist/cli/vmgate.cjs');
  expect(await sh('vmgate migrate')).toBe('The database is up to date.');
  await untilReady();
  await expectMailboxToOpen();
});

test('with npm’s copy and Node deleted, it comes back after a reboot', async () => {
  await succeed('rm -r /usr/local/lib/node_modules/vmgate && apt-get purge -y nodejs');
  await reboot();
  await untilUp('asterisk', 'vmgate', 'vmgate-follow');
  await untilReady();
  await expectMailboxToOpen();
  await expect
    .poll(async () => (await type('vmgate doctor')).stdout.match(/^FAULT.*/gm))
    .toEqual([expect.stringContaining('extensions.ael'), expect.stringContaining('extensions.lua')]);
});
