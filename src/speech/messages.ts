/** What the server and a recognising process send each other. */
import type { SpeechFolders } from './files.js';
import type { TranscriptionService } from './service.js';

export interface Setup {
  readonly folders: SpeechFolders;
  /** Null for the embedded recogniser. */
  readonly service: TranscriptionService | null;
}

export type Request =
  | ({ readonly is: 'set up' } & Setup)
  | { readonly is: 'start'; readonly id: number; readonly enough: number }
  | { readonly is: 'audio'; readonly id: number; readonly audio: Uint8Array }
  | { readonly is: 'question ended' | 'stop'; readonly id: number };

export type WorkerReport =
  /** Sent all the time, once it is ready. */
  | { readonly is: 'alive' }
  | { readonly is: 'failed'; readonly cause: string }
  | { readonly is: 'speech'; readonly id: number }
  | { readonly is: 'heard'; readonly id: number; readonly digits: string | null };
