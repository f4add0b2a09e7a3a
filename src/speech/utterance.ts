import { setImmediate as yieldTurn } from 'node:timers/promises';
import { levelOf, samplesOf } from '../call/audio.js';
import { SHORTEST_COMMON_PIN } from '../policy/rule.js';
import { type Detector, FRAME } from './detector.js';

/** Resolves to the digits that the audio says; null if it is not clearly digits and nothing else. */
export type Transcribe = (audio: Int16Array) => Promise<string | null>;

const frames = (ms: number): number => Math.round((ms * 8) / FRAME);

const SPEECH_STARTS = 0.5;
const SPEECH_GOES_ON = 0.35;
/** Anything briefer is a click or a cough. */
const LEAST_SPEECH = frames(100);
/** This much is kept before the first word, and of each pause. */
const MARGIN = frames(320);
/** A pause ends the utterance: the short one if there are digits enough, and otherwise the long one. */
const SHORT_PAUSE = frames(850);
const LONG_PAUSE = frames(2500);
const LONGEST = frames(15_000);
/** A line or a speakerphone returns the question, 20 dB down or more. While it can, speech must be louder (RMS) to count. */
const ECHO = { level: 1000, lastsFor: frames(400) };

export interface UtteranceOptions {
  readonly detect: Detector;
  readonly transcribe: Transcribe;
  readonly enough: number;
  onSpeech(): void;
  /** Is called once at most. */
  onEnd(digits: string | null): void;
}

/** Finds where one caller's speech begins and ends. It is transcribed during each pause, so the answer is ready when a pause proves to be the last. */
export class Utterance {
  private waiting = Buffer.alloc(0);
  private kept: { readonly frame: Int16Array; readonly isSpeech: boolean }[] = [];
  private voiced = 0;
  private quiet = 0;
  private longestPause = 0;
  /** The frames that may yet hold an echo of the question. */
  private echoing = Number.POSITIVE_INFINITY;
  /** The frames between what is kept and the last speech that was missed, or might have been. */
  private sinceMissed = MARGIN;
  /** Undefined until all that has been said is transcribed. */
  private digits: string | null | undefined;
  private isWorking = false;
  private isOver = false;

  constructor(private readonly options: UtteranceOptions) {}

  async hear(audio: Uint8Array): Promise<void> {
    this.waiting = Buffer.concat([this.waiting, audio]);
    if (this.isWorking) return;
    this.isWorking = true;
    // Audio that queued behind other work may show that a pause is over, and not worth transcribing.
    await yieldTurn();
    while (!this.isOver && this.waiting.length >= 2 * FRAME) {
      const frame = samplesOf(this.waiting.subarray(0, 2 * FRAME));
      this.waiting = this.waiting.subarray(2 * FRAME);
      this.take(frame, await this.options.detect(frame));
      if (this.hasBegun) await this.review();
    }
    this.isWorking = false;
  }

  questionEnded(): void {
    this.echoing = this.waiting.length / (2 * FRAME) + ECHO.lastsFor;
  }

  stop(): void {
    this.isOver = true;
  }

  private get hasBegun(): boolean {
    return this.voiced >= LEAST_SPEECH;
  }

  private take(frame: Int16Array, probability: number): void {
    const hadBegun = this.hasBegun;
    const isSpeech = probability >= (this.voiced > 0 && this.quiet === 0 ? SPEECH_GOES_ON : SPEECH_STARTS);
    const mayBeEcho = this.echoing-- > 0 && !hadBegun && levelOf(frame) < ECHO.level;
    if (isSpeech && !mayBeEcho) {
      if (hadBegun) this.longestPause = Math.max(this.longestPause, this.quiet);
      [this.quiet, this.digits] = [0, undefined];
      this.voiced++;
    } else {
      this.quiet++;
      if (!hadBegun && this.quiet > MARGIN) this.voiced = 0;
    }
    // The caller was speaking before anyone listened.
    if (isSpeech && this.kept.length < LEAST_SPEECH) this.sinceMissed = 0;
    this.kept.push({ frame, isSpeech });
    if (this.voiced === 0)
      for (const dropped of this.kept.splice(0, this.kept.length - MARGIN))
        this.sinceMissed = dropped.isSpeech ? 0 : this.sinceMissed + 1;
    // The middle of a long pause is cut out.
    else if (this.quiet > 2 * MARGIN) this.kept.splice(-MARGIN - 1, 1);
    if (this.hasBegun && !hadBegun) this.options.onSpeech();
  }

  private async review(): Promise<void> {
    if (this.kept.length > LONGEST) return this.end(null);
    const isCaughtUp = this.waiting.length < 2 * FRAME;
    if (this.digits === undefined && this.quiet >= (isCaughtUp ? MARGIN : SHORT_PAUSE))
      this.digits = await this.options.transcribe(this.said());
    const length = this.digits?.length ?? 0;
    const hasEnough = length >= Math.max(this.options.enough, SHORTEST_COMMON_PIN);
    // Someone who has paused for long between groups may do so again.
    const pause = hasEnough ? Math.min(Math.max(SHORT_PAUSE, this.longestPause + MARGIN), LONG_PAUSE) : LONG_PAUSE;
    // A PIN that has lost its beginning must not be counted as a wrong one.
    const isWhole = hasEnough || (length >= SHORTEST_COMMON_PIN && this.sinceMissed >= MARGIN);
    if (this.quiet >= pause) this.end((isWhole && this.digits) || null);
  }

  /** With the same margin however late it is asked for: more silence can change what is heard, and load must not. */
  private said(): Int16Array {
    const said = this.kept.slice(0, this.kept.length - Math.min(this.quiet - MARGIN, MARGIN));
    const audio = new Int16Array(said.length * FRAME);
    for (const [index, { frame }] of said.entries()) audio.set(frame, index * FRAME);
    return audio;
  }

  private end(digits: string | null): void {
    if (!this.isOver) this.options.onEnd(digits);
    this.isOver = true;
  }
}
