/** Adopts a large PBX of its own, and follows it. `MAILBOXES` makes it another size. */
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { ROOT } from '../support/command.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { PIN, Stores } from '../support/stores.js';
import { until } from '../support/until.js';
import { fixed, note, target } from './report.js';
import { familyCpuMs, residentMb } from './usage.js';

const MAILBOXES = Number(process.env.MAILBOXES ?? 20_000);
const RESETS = 5;
/** Long enough for one of the comparisons that the follower makes every five minutes. */
const IDLE_SECONDS = 310;

const boxOf = (index) => String(100_000 + index);
const lineOf = (index) => `${boxOf(index)} => ${PIN},Sam Sample${index},sam${index}@example.com\n`;

export async function following() {
  const pbx = new DebianPbx();
  try {
    await pbx.start({ 'extensions.conf': '\n[office]\nexten => *97,1,VoiceMailMain(${CALLERID(num)})\n' }, () => {
      for (const sample of ['extensions.ael', 'extensions.lua']) rmSync(pbx.path(sample));
      const lines = Array.from({ length: MAILBOXES }, (_, index) => lineOf(index));
      writeFileSync(pbx.path('voicemail.conf'), `[general]\n[default]\n${lines.join('')}`);
    });
    await pbx.launchNode();
    await adoption(pbx);

    pbx.env.NODE_OPTIONS = `--require "${join(ROOT, 'test/bench/hashes.cjs')}"`;
    const follower = pbx.launchFollower();
    await follower.logged('in step with the PBX');
    await edits(pbx, follower);
    await idle(follower.child.pid);
  } finally {
    await pbx.stop();
  }
}

/** The CPU includes PostgreSQL's and Asterisk's. */
async function timed(stores, args) {
  const [began, cpu] = [performance.now(), familyCpuMs(process.pid)];
  const { code, stderr } = await stores.command(args);
  const [seconds, cpuSeconds] = [(performance.now() - began) / 1000, (familyCpuMs(process.pid) - cpu) / 1000];
  const pins = await stores.value('SELECT count(*)::int FROM vmgate._secrets WHERE imported');
  if (code !== 0 || pins !== MAILBOXES) throw new Error(`${args[0]} stored ${pins} PINs: ${stderr.slice(-1000)}`);
  note(`${args[0]} of ${MAILBOXES} mailboxes: ${fixed(seconds)} s, and ${fixed(cpuSeconds)} s of CPU`);
  return seconds;
}

async function adoption(pbx) {
  const apart = await new Stores().start();
  const imported = await timed(apart, ['import', pbx.path('voicemail.conf')]).finally(() => apart.stop());
  const ratio = (await timed(pbx, ['adopt', pbx.config, '--yes'])) / imported;
  target(ratio <= 1.25, `adopt takes ${fixed(ratio, 2)} times as long as import`);
}

async function edits(pbx, follower) {
  /** From saving the file until the PIN has left it, Asterisk has the mailbox, and the PIN has been accepted. */
  const edit = async (box, pin, from, to) => {
    await delay(2000);
    follower.stderr = '';
    const began = performance.now();
    pbx.edit('voicemail.conf', from, to);
    await until(() => pbx.read('voicemail.conf').includes(`\n${box} => -`), 'the PIN to leave the file');
    const password = () => pbx.cli(`dialplan eval function VM_INFO(${box}@default,password)`);
    await until(async () => (await password()).includes('Result: -'), 'Asterisk to have the mailbox');
    if ((await pbx.attempt(box, pin)) !== 'admitted') throw new Error(`the PIN typed for ${box} does not work`);
    const seconds = (performance.now() - began) / 1000;
    await delay(1000);
    return { seconds, hashes: follower.stderr.split('hashed').length - 1 };
  };
  const report = (what, results) =>
    target(
      results.every(({ seconds, hashes }) => seconds <= 5 && hashes === 1),
      `${what}: ${results.map(({ seconds }) => fixed(seconds))} s; hashes: ${results.map(({ hashes }) => hashes)}`,
    );

  const resets = [];
  for (let count = 0; count < RESETS; count++) {
    const box = boxOf(Math.floor((count * MAILBOXES) / RESETS));
    resets.push(await edit(box, '517382', new RegExp(`^${box} => [^,]*`, 'm'), `${box} => 517382`));
  }
  report('a typed PIN', resets);
  report('a new mailbox', [await edit(boxOf(MAILBOXES), PIN, /$/, lineOf(MAILBOXES))]);
}

async function idle(pid) {
  const [began, cpu, samples] = [performance.now(), familyCpuMs(pid), []];
  while (samples.length < IDLE_SECONDS) samples.push(await delay(1000).then(() => residentMb(pid)));
  const share = (100 * (familyCpuMs(pid) - cpu)) / (performance.now() - began);
  const median = samples.toSorted((a, b) => a - b)[IDLE_SECONDS / 2];
  target(share < 1, `an idle follower uses ${fixed(share, 2)}% of a core`);
  target(median < 150, `it has a median of ${fixed(median, 0)} MB resident`);
  const over = samples.filter((each) => each >= 150).length;
  note(
    `it had 150 MB or more for ${over} of ${IDLE_SECONDS} s, and ${fixed(residentMb(pid, 'VmHWM'), 0)} MB at most since it began`,
  );
}
