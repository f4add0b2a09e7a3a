import type { Prompt } from './prompts.js';

/** The caller hung up, or the call can no longer be controlled. Every verb throws it from then on. */
export class CallEnded extends Error {}

export interface Mailbox {
  readonly extension: string;
  readonly context: string;
}

/** Lasts until the call ends, unless it is kept. */
export interface Recording {
  readonly name: string;
  readonly seconds: number;
}

export type RecordingSlot = 'name' | 'greeting';

/** A number is spoken. */
export type Sound = Prompt | number | Recording;

/** What a telephone switch does for one answered call. */
export interface Line {
  readonly id: string;
  /** Empty when withheld. */
  readonly callerId: string;
  /** Aborts, with `CallEnded`, when the call is over. */
  readonly signal: AbortSignal;
  onKey(listener: (key: string) => void): void;
  /** Resolves when the last sound ends, or at once when `interruption` aborts. */
  play(sounds: readonly Sound[], interruption?: AbortSignal): Promise<void>;
  /** Beeps, then records until `#`, silence or the limit. Null if nothing was said. */
  record(maxSeconds: number): Promise<Recording | null>;
  /** Puts a recording where the mailbox plays it. False if that failed. */
  keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean>;
  /** Ends the call, wherever it is. */
  hangUp(): void;
  /** Gives the call to the mailbox, and resolves when the call has ended there. */
  handOver(mailbox: Mailbox): Promise<void>;
}
