import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import type { EntryPoint } from './entry-point.js';
import { KeyQueue } from './key-queue.js';
import type { Exit, Line, Mailbox, Recording, RecordingSlot, Sound } from './line.js';
import type { Heard, Recognition, Tap } from './speech.js';
import type { VoicemailSettings } from './voicemail-settings.js';

const FIRST_KEY_MS = 5000;
/** A pause ends an entry as `#` would: the short one if there are digits enough, and otherwise the long one. */
const SHORT_PAUSE_MS = 3000;
const LONG_PAUSE_MS = 6000;
/** How often a question is put before the caller is taken to have no answer. */
export const ASKINGS = 3;
/** Well past the longest PIN, so that one too long is still heard out and refused by name. */
const MAX_DIGITS = 128;

export type Entry =
  | { readonly is: 'digits'; readonly digits: string; readonly endedBy: '#' | '*' | 'pause' | 'speech' }
  | { readonly is: 'star' }
  | { readonly is: 'pound' }
  /** Silence, or nothing usable, every time the question was put. */
  | { readonly is: 'unanswered' };

export type Reply = Heard | { readonly is: 'key' | 'silence' };

export interface AskOptions {
  /** `*` before any digit is an answer. Otherwise, like `*` after a digit, it starts the entry again. */
  readonly star?: boolean;
  /** `#` before any digit is an answer. Otherwise it repeats the question. */
  readonly pound?: boolean;
  /** How many digits are enough. By default, one. */
  readonly enough?: number;
  /** `*` after this many digits ends the entry, and does not start it again. */
  readonly endsOnStarAfter?: number;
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

  get number(): string {
    return this.line.number;
  }

  get entryPoint(): EntryPoint {
    return this.line.entryPoint;
  }

  get language(): string {
    return this.line.language;
  }

  /** A key cuts it short, and is kept for the next question. */
  say(...sounds: Sound[]): Promise<void> {
    return this.keys.untilKey((interruption) => this.line.play(sounds, interruption));
  }

  /**
   * For what a caller does not expect to hear after their PIN. The digit or two that habit makes them press for the
   * mailbox's menu are dropped, and so do not begin their next answer. A longer entry cuts it short, and is kept.
   */
  sayUnexpected(...sounds: Sound[]): Promise<void> {
    return this.keys.untilEntry((interruption) => this.line.play(sounds, interruption));
  }

  /** Is heard to the end, whatever is keyed. */
  announce(...sounds: Sound[]): Promise<void> {
    return this.line.play(sounds);
  }

  /** Collects digits up to `#` or a pause. Silence alone is no entry. */
  async ask(question: readonly Sound[], options: AskOptions = {}): Promise<Entry> {
    const { enough = 1, endsOnStarAfter = Number.POSITIVE_INFINITY } = options;
    for (let asked = 0; asked < ASKINGS; asked++) {
      await this.say(...((asked > 0 && options.again) || question));
      let digits = '';
      let key = await this.keys.take(FIRST_KEY_MS);
      while (key !== null && key !== '#' && key !== '*') {
        if (digits.length === MAX_DIGITS) return { is: 'unanswered' };
        digits += key;
        options.onDigit?.(digits);
        key = await this.keys.take(digits.length >= enough ? SHORT_PAUSE_MS : LONG_PAUSE_MS);
      }
      if (digits !== '' && (key !== '*' || digits.length >= endsOnStarAfter))
        return { is: 'digits', digits, endedBy: key === null ? 'pause' : key === '#' ? '#' : '*' };
      if (digits === '' && key === '#' && options.pound) return { is: 'pound' };
      if (digits === '' && key === '*' && options.star) return { is: 'star' };
    }
    return { is: 'unanswered' };
  }

  /**
   * Puts a question once, and listens. Speech cuts it short. A key wins, and is kept for `ask`, unless it is a `#` after
   * speech. Null if the caller cannot be listened to, and so was not asked.
   */
  async listen(question: readonly Sound[], recognition: Recognition): Promise<Reply | null> {
    if (!this.keys.isEmpty) return { is: 'key' };
    const tap = await this.line.tap((audio) => recognition.hear(audio));
    const reply = tap && (await this.hearReply(question, recognition, tap).finally(() => tap.close()));
    this.line.signal.throwIfAborted();
    return this.keys.isEmpty ? reply : { is: 'key' };
  }

  /** Drops an entry that the caller has already begun, up to its `#` or a pause. True if a key ended it. */
  async skipEntry(): Promise<boolean> {
    let key = await this.keys.take(0);
    for (let count = 0; key !== null && key !== '#' && key !== '*' && count < MAX_DIGITS; count++)
      key = await this.keys.take(LONG_PAUSE_MS);
    return key !== null;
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

  useLanguageOf(mailbox: Mailbox): void {
    this.line.useLanguageOf(mailbox);
  }

  async record(maxSeconds: number): ReturnType<Line['record']> {
    const recording = await this.line.record(maxSeconds);
    // The key that ends a recording also arrives as a key.
    this.keys.dropThrough('#');
    return recording;
  }

  hasRecording(mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    return this.line.hasRecording(mailbox, slot);
  }

  voicemailSettings(): Promise<VoicemailSettings> {
    return this.line.voicemailSettings();
  }

  keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    return this.line.keep(recording, mailbox, slot);
  }

  findsElsewhere(extension: string, context: string | null): Promise<boolean> {
    return this.line.findsElsewhere(extension, context);
  }

  aliasOf(number: string, context: string | null): Promise<Mailbox | null> {
    return this.line.aliasOf(number, context);
  }

  hasRoomFor(mailbox: string): boolean {
    return this.line.hasRoomFor(mailbox);
  }

  exitBy(exit: Exit): void {
    this.line.exitBy(exit);
  }

  hangUp(): void {
    this.line.hangUp();
  }

  handOver(mailbox: Mailbox): ReturnType<Line['handOver']> {
    return this.line.handOver(mailbox);
  }

  private async hearReply(question: readonly Sound[], recognition: Recognition, tap: Tap): Promise<Reply> {
    const { began, result } = recognition;
    await this.keys.untilKey((keyed) => this.line.play(question, AbortSignal.any([keyed, began])));
    recognition.questionEnded();

    const done = new AbortController();
    const { signal } = done;
    const outcome = Promise.race<Reply>([
      result,
      tap.lost.then(() => ({ is: 'unavailable' })),
      delay(FIRST_KEY_MS, null, { signal }).then(
        async () => (began.aborted ? result : { is: 'silence' }),
        () => result,
      ),
    ]);
    let reply: Reply = { is: 'key' };
    do
      await this.keys.untilKey(async (keyed) => {
        if (!keyed.aborted) reply = await Promise.race([outcome, once(keyed, 'abort').then(() => reply)]);
      });
    while (began.aborted && this.keys.dropAlone('#'));
    done.abort();
    return reply;
  }
}
