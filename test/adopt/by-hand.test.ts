import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { findAsterisk } from '../../src/programs/find.js';
import { shellWord } from '../../src/programs/program.js';
import { MAIN, ROOT, scratch } from '../support/command.js';
import { voice } from '../support/ear.js';
import { Stack } from '../support/stack.js';
import { fetching, NEW_PIN, PIN, WRONG_PIN } from '../support/stores.js';

/** A site that moves its mailboxes to realtime by hand, with `asterisk-config`. */
const BY_HAND = `
vmgate migrate
vmgate import /etc/asterisk/voicemail.conf
vmgate asterisk-config /etc/asterisk --sounds /usr/share/asterisk/sounds
for name in extensions:dialplan ari:ari extconfig:extconfig; do echo "#include vmgate-\${name#*:}.conf" >> "/etc/asterisk/\${name%:*}.conf"; done
echo '#include vmgate-pgsql.conf' > /etc/asterisk/res_pgsql.conf
sed -i -E 's/VoiceMailMain\\(.*\\)/Goto(vmgate-login,s,1)/I' /etc/asterisk/extensions.conf
sed -i -E '/^[[:space:]]*[0-9]+[[:space:]]*=/d' /etc/asterisk/voicemail.conf
find /var/spool/asterisk/voicemail -name secret.conf -delete`;

/** Strips a test's Asterisk of all that knows vmgate, leaving a site with plain-text PINs. */
async function plainSite(stack) {
  const { config, service } = stack.asterisk;
  const sounds = join(config, '../data/sounds');
  await service.stop();
  await stack.sql('DROP SCHEMA vmgate CASCADE; DROP ROLE vmgate_asterisk');
  rmSync(join(sounds, 'vmgate'));
  for (const name of readdirSync(config).filter((each) => each.startsWith('vmgate-'))) rmSync(join(config, name));
  const files = {
    'extensions.conf':
      '[phones]\nexten => 8500,1,VoiceMailMain(${CALLERID(num)}@sales)\nexten => _X!,1,VoiceMail(${EXTEN}@sales,u)\n',
    'voicemail.conf': `[general]\nformat = wav49|gsm|wav\n\n[sales]\n2001 => ${PIN},Sam Sample\n2002 => 2002,Pat,,,passwordlocation=spooldir\n`,
    'ari.conf': '[general]\nenabled = yes\n\n[monitor]\ntype = user\npassword = x\n',
    'extconfig.conf': '[settings]\n',
    'res_pgsql.conf': '[general]\ndbname = none\ndbuser = none\ndbhost = 127.0.0.1\ndbport = 1\n',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(config, name), text);
  mkdirSync(join(stack.asterisk.spool, 'voicemail/sales/2002'), { recursive: true });
  writeFileSync(join(stack.asterisk.spool, 'voicemail/sales/2002/secret.conf'), '[general]\npassword=058193\n');
  return sounds;
}

test('a site that was set up by hand keeps working, even on the dialplan of the first release, and can then be adopted', {
  timeout: 180_000,
}, async () => {
  const stack = await new Stack().start();
  onTestFinished(() => stack.stop());
  const { config, spool, service } = stack.asterisk;
  const sounds = await plainSite(stack);
  const bin = scratch();
  symlinkSync(MAIN, join(bin, 'vmgate'));
  const follow = async (script) => {
    const here = script
      .replaceAll('/etc/asterisk', config)
      .replaceAll('/usr/share/asterisk/sounds', sounds)
      .replaceAll('/var/spool/asterisk', spool);
    const env = { ...stack.env, PATH: `${bin}:${process.env.PATH}` };
    return (await promisify(execFile)('bash', ['-ec', here], { env, cwd: bin })).stdout;
  };
  const restart = () => service.stop().then(() => service.start());

  await service.start();
  await stack.leaveMessage('2002', '2001', voice('left before vmgate'));

  expect(await follow(BY_HAND)).toContain('2 created');
  copyFileSync(join(ROOT, 'test/fixtures/first-release/vmgate-dialplan.conf'), join(config, 'vmgate-dialplan.conf'));
  await restart();
  await stack.serve();
  expect(await follow('vmgate doctor')).not.toContain('FAULT');

  const newcomer = await stack.newcomer();
  const [owner, enrolling] = await Promise.all([
    stack.dialIntoMailbox('2001'),
    stack.dialWithPin(newcomer.extension, `${newcomer.pin}#${NEW_PIN}#${NEW_PIN}`),
    stack.dialIntoMailbox('2002', '058193'),
  ]);
  await owner.answer('vm-INBOX', '1');
  await owner.answer('vm-received', '1');
  await owner.hear('left before vmgate');
  await enrolling.answer('offer-name', '1');
  await enrolling.hear('beep');
  await enrolling.speak(voice('a name'));
  await enrolling.press('#');
  await enrolling.answer('review', '1');
  await enrolling.hear('saved');
  const guesser = await stack.dialWithPin('2002', `${WRONG_PIN}#${WRONG_PIN}#${WRONG_PIN}`);
  await guesser.hear('locked');

  const { command } = (await findAsterisk(fetching)).program;
  writeFileSync(join(bin, 'asterisk'), `#!/bin/sh\nexec ${command.map(shellWord).join(' ')} "$@"\n`, { mode: 0o755 });
  expect((await follow('vmgate adopt /etc/asterisk --yes')).match(/^\+\+\+ .*/gm)).toEqual([
    `+++ ${config}/vmgate-dialplan.conf`,
  ]);
  await stack.dialIntoMailbox('2001');
});
