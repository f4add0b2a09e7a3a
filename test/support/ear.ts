import { EventEmitter } from 'node:events';
import { decodeUlaw, encodeUlaw } from '../../src/call/audio.js';
import { PROMPT_AUDIO_FOLDER, PROMPTS, soundOf } from '../../src/call/prompts.js';
import { findAsterisk } from '../../src/programs/find.js';
import { PromptSpotter } from '../../src/softphone/prompt-spotter.js';

const { sounds } = await findAsterisk({ progress: console.error });
const promptOfSound = new Map(Object.keys(PROMPTS).map((prompt) => [soundOf(prompt, {}), prompt]));

function knowingEnglish() {
  const fresh = new PromptSpotter();
  fresh.learnFolder(sounds);
  fresh.learnFolder(PROMPT_AUDIO_FOLDER, 'vmgate/');
  return fresh;
}

let spotter = knowingEnglish();

export const learnFolder = (folder, prefix) => spotter.learnFolder(folder, prefix);

/** Other languages share recordings with English, which the next test file would no longer recognise. */
export function forgetFolders() {
  spotter = knowingEnglish();
}

/** Noise that stands in for someone speaking. Played back on any call, it is heard under `name`. */
export function voice(name, seconds = 2) {
  let state = [...name].reduce((seed, letter) => Math.imul(seed, 31) + letter.charCodeAt(0), 7);
  const samples = Int16Array.from({ length: seconds * 8000 }, () => {
    state = Math.imul(state, 1103515245) + 12345;
    return decodeUlaw(encodeUlaw(state >> 18));
  });
  spotter.learn(name, samples);
  return samples;
}

/** What a caller has heard, recognised from the audio that reached them: prompts by name, other sounds by file. */
export class Ear {
  heard: string[] = [];
  ended = false;
  /** Prompts that are left out of `heard`. */
  private ignored = new Set<string>();
  private cursor = 0;
  private changes = new EventEmitter();

  feed = spotter.listen((sound) => {
    const name = promptOfSound.get(sound) ?? sound;
    if (this.ignored.has(name)) return;
    if (name !== 'beep' || this.heard.at(-1) !== name) this.heard.push(name);
    this.changes.emit('change');
  });

  end = () => {
    this.ended = true;
    this.changes.emit('change');
  };

  /** Waits for each in turn, after whatever was last waited for. */
  async hear(...names) {
    for (const name of names) await this.hearOneOf(name);
  }

  /** Waits for a prompt that is to be answered. A hint follows one until a key cuts it off, so hearing it is a matter of chance. */
  protected async hearQuestion(name) {
    if (name === 'enter-pin') this.ignored.add('other-mailbox');
    await this.hear(name);
  }

  async hearOneOf(...names) {
    const next = () => this.heard.findIndex((name, index) => index >= this.cursor && names.includes(name));
    await this.until(() => next() >= 0, names.join(' or '));
    this.cursor = next() + 1;
    return this.heard[this.cursor - 1];
  }

  /** Waits for the other side to hang up, and resolves to all that was heard. */
  async hearToEnd() {
    await this.until(() => this.ended, 'the hang-up');
    return this.heard;
  }

  private until(condition, what) {
    return new Promise<void>((resolve, reject) => {
      const check = (late = false) => {
        if (!condition() && !this.ended && !late) return;
        clearTimeout(deadline);
        this.changes.off('change', check);
        if (condition()) resolve();
        else reject(new Error(`waited for ${what}; heard: ${this.heard.join(', ')}${this.ended ? ', hang-up' : ''}`));
      };
      const deadline = setTimeout(check, 60_000, true);
      this.changes.on('change', check);
      check();
    });
  }
}
