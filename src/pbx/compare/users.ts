import type { Mailbox } from '../../call/line.js';
import type { Remark } from '../files/remarks.js';
import type { ConfigValues } from '../files/templates.js';
import type { Change, VmgateState } from './difference.js';

export interface ImportPreview {
  /** As sentences, such as "12 users will be added." Empty if nothing would change. */
  readonly summary: readonly string[];
  readonly errors: readonly Remark[];
  readonly warnings: readonly Remark[];
}

/** vmgate's side of an adoption. */
export interface Users {
  mailboxes(): Promise<Mailbox[]>;
  /** `filesAreLive`: callers still sign in with the PINs in the files, so those replace any that vmgate has. */
  previewImport(voicemailConf: string, spool: string, filesAreLive: boolean): Promise<ImportPreview>;
  /** Makes the import that was previewed, less its bad rows. Resolves to the function that takes it back. */
  import(): Promise<() => Promise<void>>;
  state(): Promise<VmgateState>;
  /** Resolves to the function that takes the changes back. */
  carryOver(changes: readonly Change[]): Promise<() => Promise<void>>;
  /** How Asterisk would reach the database; null if it cannot be given a login. */
  realtimeLogin(): Promise<ConfigValues | null>;
  admitAsterisk(): Promise<void>;
  /** What a server with the same database and pepper answers to `challenge`. */
  proof(challenge: string): Promise<string>;
}
