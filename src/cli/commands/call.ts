import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { samplesOfWav } from '../../call/audio.js';
import { isPrompt, PROMPT_AUDIO_FOLDER, PROMPTS, soundOf } from '../../call/prompts.js';
import { type AsteriskInstall, findAsterisk, findBaresip } from '../../programs/find.js';
import { isFree, LOOPBACK } from '../../programs/ports.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { BaresipCall } from '../../softphone/baresip.js';
import { PromptSpotter } from '../../softphone/prompt-spotter.js';
import { stockTranscripts } from '../../softphone/transcripts.js';
import { aborted, stopSignal } from '../signals.js';

const KEY_MS = 150;
const PAUSE_MS = 1000;
const ANSWER_MS = 10_000;
const [CTRL_C, CTRL_D] = ['\x03', '\x04'];

export async function call(number: string, options: { from: string; wait: number; say?: string }): Promise<void> {
  let speech = options.say === undefined ? null : readSpeech(options.say);
  const stop = stopSignal();
  const { SIP_PORT } = readSettings(environment(), ['SIP_PORT']);
  if (await isFree(SIP_PORT, 'udp'))
    throw new Error(`nothing takes calls on port ${SIP_PORT}. Run "vmgate standalone" first, or set SIP_PORT.`);
  const fetching = { progress: console.error, signal: stop };
  const transcript: Transcript = new Transcript(await findAsterisk(fetching), (sound) => {
    if (!speech || sound !== soundOf('say-pin', {})) return;
    phone.say(speech);
    transcript.line('> (speaks)');
    speech = null;
  });
  const phone = new BaresipCall().on('audio', transcript.hear);
  const [answered, ended] = [once(phone, 'answered'), once(phone, 'ended')];
  const over = new AbortController();
  try {
    const advice = process.stdin.isTTY ? ' Type keys; q hangs up.' : '';
    console.log(`Calling ${number} from ${options.from}.${advice}`);
    await phone.dial(await findBaresip(fetching), `sip:${number}@${LOOPBACK}:${SIP_PORT}`, { callerId: options.from });
    const refusal = await Promise.race([
      answered.then(() => null),
      ended,
      delay(ANSWER_MS, 'no answer', { ref: false }),
    ]);
    if (refusal) throw new Error(`the call was not answered: ${refusal}`);

    const keying = sendKeys(phone, transcript, options.wait, over.signal).catch(() => {});
    const last = await Promise.race([
      ended.then(() => 'The call was ended.'),
      Promise.race([keying, aborted(stop)]).then(() => 'You hung up.'),
    ]);
    transcript.line(last);
  } finally {
    over.abort();
    if (process.stdin.isTTY) process.stdin.setRawMode(false);
    process.stdin.destroy();
    await phone.close();
  }
}

function readSpeech(file: string): Int16Array {
  try {
    return samplesOfWav(readFileSync(file));
  } catch (error) {
    // Its name is left out: people name such a file after the PIN.
    const { code, message } = error as NodeJS.ErrnoException;
    throw new Error(`the file after --say cannot be played: ${code ?? message}`);
  }
}

/** Resolves when the user hangs up, or `waitSeconds` after piped keys run out. */
async function sendKeys(
  phone: BaresipCall,
  transcript: Transcript,
  waitSeconds: number,
  signal: AbortSignal,
): Promise<void> {
  if (process.stdin.isTTY) process.stdin.setRawMode(true);
  else await delay(PAUSE_MS, null, { signal });
  for await (const typed of process.stdin.setEncoding('latin1')) {
    for (const key of typed as string) {
      if (['q', CTRL_C, CTRL_D].includes(key)) return;
      if (key === ',') await delay(PAUSE_MS, null, { signal });
      if (!/[\d*#]/.test(key)) continue;
      phone.press(key);
      transcript.key(key);
      await delay(KEY_MS, null, { signal });
    }
  }
  await delay(waitSeconds * 1000, null, { signal });
}

/** Prints the words of each recording as it is heard, and a dot for each digit: digits may be a PIN. */
class Transcript {
  readonly hear: (audio: Int16Array) => void;
  private keying = false;

  constructor(asterisk: AsteriskInstall, onSound: (sound: string) => void) {
    const words = stockTranscripts(asterisk);
    for (const prompt of Object.keys(PROMPTS).filter(isPrompt)) words.set(soundOf(prompt, {}), PROMPTS[prompt].text);
    const spotter = new PromptSpotter();
    spotter.learnFolder(asterisk.sounds);
    spotter.learnFolder(PROMPT_AUDIO_FOLDER, 'vmgate/');
    this.hear = spotter.listen((sound) => {
      this.line(`< ${words.get(sound) ?? `(${sound})`}`);
      onSound(sound);
    });
  }

  key(key: string): void {
    process.stdout.write(`${this.keying ? '' : '> '}${key.replace(/\d/, '•')}`);
    this.keying = true;
  }

  line(text: string): void {
    console.log(this.keying ? `\n${text}` : text);
    this.keying = false;
  }
}
