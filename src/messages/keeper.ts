import type { Mailbox, Message } from './spool.js';

/** What keeps an Asterisk from changing or decoding messages. */
export type Obstacle = 'old-dialplan' | 'no-console' | 'not-permitted' | 'no-command';

/** Each is null if nothing is in the way. */
export interface Obstacles {
  readonly toChanging: Obstacle | null;
  readonly toDecoding: Obstacle | null;
}

/** An Asterisk, which keeps the spool. It touches a message only if its files are still as they were read. */
export interface Keeper {
  obstacles(): Promise<Obstacles>;
  /** Whether a call is in the mailbox. Throws if Asterisk does not say. */
  hasCallerIn(mailbox: Mailbox): Promise<boolean>;
  /** To another folder or, with null, away. Only the spool can say whether it was done. */
  move(mailbox: Mailbox, message: Message, folder: string | null): Promise<void>;
  /** The recording as a WAV file; null if that failed. */
  decode(mailbox: Mailbox, message: Message): Promise<Buffer | null>;
}
