import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { MAIN, scratch } from '../support/command.js';
import { codeBlocks } from '../support/docs.js';
import { voice } from '../support/ear.js';
import { Stack } from '../support/stack.js';
import { PIN, WRONG_PIN } from '../support/stores.js';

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

test('a plain app_voicemail site follows the guide, keeps its PINs and messages, and can go back', {
  timeout: 180_000,
}, async () => {
  const stack = await new Stack().start();
  onTestFinished(() => stack.stop());
  const { config, spool, service } = stack.asterisk;
  const sounds = await plainSite(stack);
  const bin = scratch();
  symlinkSync(MAIN, join(bin, 'vmgate'));
  const follow = async (heading) => {
    const script = codeBlocks('docs/adopting.md', 'sh', heading)
      .filter((block) => !block.includes('systemctl'))
      .join('');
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

  expect(await follow(/^[3-6]\./)).toMatch(/2 created.*None are left/s);
  await restart();
  await stack.serve();
  expect(await follow(/^7\./)).not.toContain('FAULT');
  expect(
    readdirSync(config)
      .map((name) => readFileSync(join(config, name), 'utf8'))
      .join(),
  ).not.toContain(`${PIN},`);
  expect(readdirSync(join(spool, 'voicemail/sales/2002'))).toEqual([]);

  const [owner] = await Promise.all([stack.dialIntoMailbox('2001'), stack.dialIntoMailbox('2002', '058193')]);
  await owner.answer('vm-INBOX', '1');
  await owner.answer('vm-received', '1');
  await owner.hear('left before vmgate');
  await owner.hangUp();
  const guesser = await stack.dialWithPin('2002', `${WRONG_PIN}#${WRONG_PIN}#${WRONG_PIN}`);
  await guesser.hear('locked');

  await follow(/^Going back/);
  await restart();
  const returned = await stack.dial('2002');
  await returned.answer('vm-password', '058193#');
  await returned.hear('vm-youhave');
});
