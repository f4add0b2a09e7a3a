/** What a call needs of a speech recogniser. */

export type Heard =
  | { readonly is: 'digits'; readonly digits: string }
  /** Something was said, but not clearly a PIN. */
  | { readonly is: 'unclear' }
  /** The recogniser is down, slow or busy, or the caller cannot be listened to. */
  | { readonly is: 'unavailable' };

/** Listens for one utterance. */
export interface Recognition {
  /** Aborts when the caller starts to speak. */
  readonly began: AbortSignal;
  readonly result: Promise<Heard>;
  /** Takes 16-bit little-endian audio at 8 kHz. */
  hear(audio: Buffer): void;
  /** Until then, soft speech is taken for the line's echo of the question. */
  questionEnded(): void;
  stop(): void;
}

export interface SpeechRecogniser {
  /** A pause ends the utterance sooner once it has `enough` digits. Null if it cannot listen now. */
  start(enough: number): Recognition | null;
}

/** A copy of what the caller says. */
export interface Tap {
  /** Resolves if the audio stops coming. */
  readonly lost: Promise<void>;
  close(): void;
}
