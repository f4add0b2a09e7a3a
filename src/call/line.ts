import type { EntryPoint } from './entry-point.js';
import type { Aside, Prompt } from './prompts.js';
import type { Tap } from './speech.js';
import type { VoicemailSettings } from './voicemail-settings.js';

/** The caller hung up, or the call can no longer be controlled. Every verb throws it from then on. */
export class CallEnded extends Error {}

export interface Mailbox {
  readonly extension: string;
  readonly context: string;
}

export const nameOf = ({ extension, context }: Mailbox): string => `${extension}@${context}`;

/** Asterisk finds a mailbox in any letter case. */
export const keyOf = (mailbox: Mailbox): string => nameOf(mailbox).toLowerCase();

/** Lasts until the call ends, unless it is kept. */
export interface Recording {
  readonly name: string;
  readonly seconds: number;
  /** How its file's name ends, such as `wav`. */
  readonly suffix: string;
}

export type RecordingSlot = 'name' | 'greeting' | 'busy';

/** A number is spoken. */
export type Sound = Prompt | Aside | number | Recording;

/** Where a caller who did not sign in goes: on with the dialplan, to its extension `a`, or to be told to try later. */
export type Exit = 'refused' | 'star' | 'busy';

/** What a telephone switch does for one answered call. */
export interface Line {
  readonly id: string;
  /** Empty when withheld. */
  readonly callerId: string;
  /** The caller's number as the dialplan has it, even when withheld. It only chooses a mailbox. */
  readonly number: string;
  readonly entryPoint: EntryPoint;
  readonly language: string;
  /** Aborts, with `CallEnded`, when the call is over. */
  readonly signal: AbortSignal;
  onKey(listener: (key: string) => void): void;
  /** Resolves when the last sound ends, or at once when `interruption` aborts. */
  play(sounds: readonly Sound[], interruption?: AbortSignal): Promise<void>;
  /** From now on, speaks the language that is set for this mailbox, if one is. */
  useLanguageOf(mailbox: Mailbox): void;
  /** Passes on what the caller says, as `Recognition.hear` takes it. Null if the switch cannot. */
  tap(onAudio: (audio: Buffer) => void): Promise<Tap | null>;
  /** Beeps, then records until `#`, silence or the limit. */
  record(maxSeconds: number): Promise<Recording | 'nothing-said' | 'failed'>;
  /** False too if the switch cannot tell. */
  hasRecording(mailbox: Mailbox, slot: RecordingSlot): Promise<boolean>;
  voicemailSettings(): Promise<VoicemailSettings>;
  /** Puts a recording where the mailbox plays it. False if that failed. */
  keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean>;
  /** Whether `searchcontexts` makes the switch find this mailbox when asked for it in another context, or in none. */
  findsElsewhere(extension: string, context: string | null): Promise<boolean>;
  /** The mailbox that this is another name for, by the switch's `aliasescontext`. */
  aliasOf(number: string, context: string | null): Promise<Mailbox | null>;
  /** False if the machine is behind, and so many callers are asking for this mailbox that this one is to be turned away. */
  hasRoomFor(mailbox: string): boolean;
  /** Chooses where the call goes when the conversation is over. */
  exitBy(exit: Exit): void;
  /** Ends the call, wherever it is. */
  hangUp(): void;
  /** Lets the caller in. Resolves when they have left the mailbox: to the number that they called from it, if they did. */
  handOver(mailbox: Mailbox): Promise<string | null>;
}
