import { execFileSync } from 'node:child_process';
import { Stack } from './stack.js';
import { PIN } from './stores.js';
import { until } from './until.js';

/** A stack whose one node listens for spoken PINs. */
export class SpeechSite extends Stack {
  listener;

  recognisers = () =>
    execFileSync('pgrep', ['-P', this.listener.child.pid], { encoding: 'utf8' }).trim().split('\n').map(Number);
  readyCount = () => this.listener.stdout.split('recogniser is ready').length - 1;
  doctor = async () => /^.* speech: .*/m.exec((await this.command(['doctor'])).stdout)?.[0];
  leftovers = async () => [...(await this.ari('channels')), ...(await this.ari('bridges'))].map(({ id }) => id);

  restart = async (settings) => {
    await this.listener?.kill();
    this.listener = await this.startNode({ LOG_LEVEL: 'trace', ...settings });
    const areReady = () => this.readyCount() > 0 && this.readyCount() >= this.recognisers().length;
    await until(areReady, 'the recognisers', 240_000);
  };

  speaker = async () => {
    const extension = await this.user();
    await this.sql('UPDATE vmgate.users SET voice_recognition = true WHERE extension = $1', extension);
    return extension;
  };

  invited = async () => {
    const extension = await this.speaker();
    const phone = await this.dial(extension, '*97');
    await phone.hear('say-pin');
    return { extension, phone, events: () => this.events(extension) };
  };
}

export async function keysIn(phone, ...prompts) {
  await phone.hear(...prompts);
  await phone.press(`${PIN}#`);
  await phone.hear('vm-youhave');
  await phone.hangUp();
}
