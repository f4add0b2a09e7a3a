import type { EntryPoint } from './entry-point.js';
import { KeyQueue } from './key-queue.js';
import type { Exit, Line, Mailbox, Recording, RecordingSlot, Sound } from './line.js';

const FIRST_KEY_MS = 5000;
const NEXT_KEY_MS = 5000;
/** How often a question is put before the caller is taken to have no answer. */
const ASKINGS = 3;
/** Well past the longest PIN, so that one too long is still heard out and refused by name. */
const MAX_DIGITS = 128;

export type Entry =
  | { readonly is: 'digits'; readonly digits: string }
  | { readonly is: 'star' }
  | { readonly is: 'pound' }
  /** Silence, or nothing usable, every time the question was put. */
  | { readonly is: 'unanswered' };

export interface AskOptions {
  /** `*` before any digit is an answer. Otherwise, like `*` after a digit, it starts the entry again. */
  readonly star?: boolean;
  /** `#` before any digit is an answer. Otherwise it repeats the question. */
  readonly pound?: boolean;
  /** What to say in place of the question, each time that it is put again. */
  readonly again?: readonly Sound[];
  /** Is given the entry so far, after each digit. */
  readonly onDigit?: (digits: string) => void;
}

export interface ChooseOptions<Key> {
  /** What to take after this much silence, in place of asking again. */
  readonly otherwise?: { readonly key: Key; readonly afterMs: number };
}

/** A call as awaitable verbs. What the caller does is a value; a hang-up is `CallEnded`. */
export class Call {
  private readonly keys: KeyQueue;

  constructor(private readonly line: Line) {
    this.keys = new KeyQueue(line.signal);
    line.onKey((key) => this.keys.push(key));
  }

  get callerId(): string {
    return this.line.callerId;
  }

  get entryPoint(): EntryPoint {
    return this.line.entryPoint;
  }

  /** A key cuts it short, and is kept for the next question. */
  say(...sounds: Sound[]): Promise<void> {
    return this.keys.untilKey((interruption) => this.line.play(sounds, interruption));
  }

  /** Is heard to the end, whatever is keyed. */
  announce(...sounds: Sound[]): Promise<void> {
    return this.line.play(sounds);
  }

  /** Collects digits up to `#`. Digits left without their `#` are dropped, so a pause is never a wrong guess. */
  async ask(question: readonly Sound[], options: AskOptions = {}): Promise<Entry> {
    for (let asked = 0; asked < ASKINGS; asked++) {
      await this.say(...((asked > 0 && options.again) || question));
      let digits = '';
      let key = await this.keys.take(FIRST_KEY_MS);
      while (key !== null && key !== '#' && key !== '*') {
        if (digits.length === MAX_DIGITS) return { is: 'unanswered' };
        digits += key;
        options.onDigit?.(digits);
        key = await this.keys.take(NEXT_KEY_MS);
      }
      if (key === '#' && digits !== '') return { is: 'digits', digits };
      if (key === '#' && options.pound) return { is: 'pound' };
      if (key === '*' && digits === '' && options.star) return { is: 'star' };
    }
    return { is: 'unanswered' };
  }

  /** Collects one of `choices`. Null if the caller never gives one. */
  async choose<const Key extends string>(
    question: readonly Sound[],
    choices: readonly Key[],
    { otherwise }: ChooseOptions<NoInfer<Key>> = {},
  ): Promise<Key | null> {
    for (let asked = 0; asked < ASKINGS; asked++) {
      await this.say(...question);
      const key = await this.keys.take(otherwise?.afterMs ?? FIRST_KEY_MS);
      if (key === null && otherwise) return otherwise.key;
      const choice = choices.find((each) => each === key);
      if (choice !== undefined) return choice;
    }
    return null;
  }

  async record(maxSeconds: number): ReturnType<Line['record']> {
    const recording = await this.line.record(maxSeconds);
    // The key that ends a recording also arrives as a key.
    this.keys.dropThrough('#');
    return recording;
  }

  keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    return this.line.keep(recording, mailbox, slot);
  }

  findsElsewhere(extension: string, context: string | null): Promise<boolean> {
    return this.line.findsElsewhere(extension, context);
  }

  exitBy(exit: Exit): void {
    this.line.exitBy(exit);
  }

  hangUp(): void {
    this.line.hangUp();
  }

  /** Resolves when the caller has left the mailbox. */
  handOver(mailbox: Mailbox): Promise<void> {
    return this.line.handOver(mailbox);
  }
}
