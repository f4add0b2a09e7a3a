import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { parse } from 'dotenv';
import { expect, onTestFinished, test } from 'vitest';
import { samplesOfWav } from '../../src/call/audio.js';
import { freePort } from '../../src/programs/ports.js';
import { run, withArguments } from '../../src/programs/program.js';
import { scratch, vmgate } from '../support/command.js';
import { Ear, voice } from '../support/ear.js';
import { mailClient } from '../support/imap.js';
import { Phone } from '../support/phone.js';
import { childrenOf, isAlive } from '../support/processes.js';
import { findCurl } from '../support/programs.js';
import { startStandalone } from '../support/standalone.js';
import { PASSWORD, PIN } from '../support/stores.js';

function heardIn(wav) {
  const ear = new Ear();
  ear.feed(samplesOfWav(wav));
  return ear.heard;
}

test('standalone --imap: a message left by phone wakes IDLE, its audio is fetched, and deleting it leaves the phone’s', async () => {
  const home = join(scratch(), 'a home');
  const running = await startStandalone(home, { args: ['--imap'], env: { IMAP_PORT: await freePort() } });
  const { IMAP_PORT } = parse(readFileSync(join(home, 'vmgate.env')));
  await vmgate(['password', 'set', '1001', '--permanent'], { VMGATE_HOME: home }, { input: PASSWORD });
  await vmgate(['pin', 'set', '1001', '--permanent'], { VMGATE_HOME: home }, { input: PIN });
  const dial = async (number, from) => {
    const phone = await Phone.dial(running.sipPort, number, from);
    onTestFinished(phone.hangUp);
    return phone;
  };

  const client = await mailClient(IMAP_PORT, '1001');
  expect((await client.mailboxOpen('INBOX')).exists).toBe(0);
  const arrived = once(client, 'exists');
  void client.idle();
  const caller = await dial('1001', '2025550143');
  await caller.answer('vm-theperson', '#');
  await caller.hear('beep');
  await caller.speak(voice('over IMAP'));
  await caller.press('#');
  await arrived;
  expect(client.idling).toBe(true);
  expect(heardIn(await buffer((await client.download('1', '2')).content))).toEqual(['over IMAP']);

  const login = join(scratch(), 'netrc');
  writeFileSync(login, `default login 1001 password ${PASSWORD}\n`);
  const part = await run(
    withArguments(
      await findCurl(),
      '-sS',
      '--netrc-file',
      login,
      `imap://127.0.0.1:${IMAP_PORT}/INBOX;MAILINDEX=1;SECTION=2`,
    ),
  );
  expect(heardIn(Buffer.from(part, 'base64'))).toEqual(['over IMAP']);

  const stranger = JSON.parse(
    (await vmgate(['admin', 'add', 'other', '--permanent', '--json'], { VMGATE_HOME: home }, { input: PASSWORD }))
      .stdout,
  );
  expect((await (await mailClient(IMAP_PORT, stranger.alias)).mailboxOpen('INBOX')).exists).toBe(0);

  expect(await client.messageDelete('1')).toBe(true);
  const owner = await dial('8500', '1001');
  await owner.answer('enter-pin', `${PIN}###1`);
  await owner.hear('vm-youhave', 'digits/1', 'vm-INBOX');

  const family = childrenOf(running.child.pid).flatMap((pid) => [pid, ...childrenOf(pid)]);
  running.child.kill('SIGINT');
  expect(await running.exited).toBe(0);
  await expect.poll(() => family.filter(isAlive)).toEqual([]);
});
