import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DebianPbx } from '../support/debian-pbx.js';
import { forgetFolders, learnFolder } from '../support/ear.js';
import { findVoices } from '../support/programs.js';
import { PIN, WRONG_PIN } from '../support/stores.js';

const pbx = new DebianPbx();
let node;
beforeAll(async () => {
  const voices = await findVoices();
  for (const [language, folder] of Object.entries(voices)) learnFolder(folder, `${language}:`);
  const mailboxes = Array.from({ length: 9 }, (_, index) => `200${index} => ${PIN},Sam Sample\n`).join('');
  const additions = {
    'voicemail.conf': `[default]\n${mailboxes}2100 => ${PIN},Ana Sample,,,language=ru\n`,
    'extensions.conf':
      '[office]\nexten => _[a-z].,1,Set(CHANNEL(language)=${EXTEN})\n same => n,VoiceMailMain(${CALLERID(num)})\n',
  };
  await pbx.start(additions, () => {
    // Debian has no German or Dutch. Italian and French stand in for the recordings that such sites add themselves.
    for (const [language, folder] of Object.entries({ ...voices, de: voices.it, nl: voices.fr }))
      symlinkSync(folder, join(pbx.sounds, language));
  });
  node = await pbx.launchNode();
  expect((await pbx.adopt()).stderr).not.toContain('vmgate:');
});
afterAll(forgetFolders);
afterAll(() => pbx.stop());

describe.concurrent('in the channel’s language', () => {
  test.each([
    ['es', 'es', '2000'],
    ['fr_CA', 'fr', '2001'],
    ['it', 'it', '2002'],
    ['ru', 'ru', '2003'],
    ['de', 'it', '2004'],
  ])('%s: the everyday prompts are Asterisk’s own, and the others are translated', async (language, stock, box) => {
    const phone = await pbx.dial(box, language);
    for (let tries = 0; tries < 3; tries++) await phone.answer(`${stock}:vm-password`, `${WRONG_PIN}#`);
    expect((await phone.hearToEnd()).slice(-3)).toEqual([
      `${stock}:vm-incorrect`,
      `vmgate/${language.slice(0, 2)}/locked`,
      `${stock}:vm-goodbye`,
    ]);
  });

  test('a language with no translation gets a stock stand-in, and English only where there is none', async () => {
    await pbx.setFlags('2005', 'must_change = true');
    const phone = await pbx.dial('2005', 'nl');
    await phone.answer('fr:vm-password', `${PIN}#`);
    await phone.hear('must-change');
    await phone.answer('fr:vm-newpassword', '27#');
    await phone.hear('fr:vm-invalid-password', 'fr:vm-newpassword');
    expect(phone.heard.filter((name) => name.includes('digits'))).toEqual([]);
  });

  test('once signed in, it is the mailbox’s language, with the right plural', async () => {
    await pbx.setFlags('2100', `changed_at = now() - interval '177 days 1 hour'`);
    const phone = await pbx.dial('2100', 'es');
    await phone.answer('es:vm-password', `${PIN}#`);
    await phone.hear('vmgate/ru/expires-in', 'ru:digits/3', 'vmgate/ru/days-few', 'vmgate/ru/menu');
  });
});

test('no sound was missing, and the doctor tries every language that the site has', async () => {
  expect(node.stdout).not.toContain('missing');
  const { stdout } = await pbx.command(['doctor']);
  expect(stdout.match(/^.* prompts: .*/gm)).toEqual([
    ...[' in de', '', ' in es', ' in fr', ' in it'].map((where) => `ok    prompts: all play${where}`),
    expect.stringMatching(/^ok {4}prompts: all play in nl, but these are in English: .*locked, menu/),
    'ok    prompts: all play in ru',
  ]);
});

test('with vmgate down, Asterisk tells the caller in their language', async () => {
  await node.kill();
  expect(await (await pbx.dial('2006', 'es')).hearToEnd()).toEqual([
    'vmgate/es/unavailable',
    'vmgate/es/try-later',
    'es:vm-goodbye',
  ]);
});
