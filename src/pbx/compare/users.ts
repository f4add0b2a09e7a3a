/** vmgate's side of a comparison. */
import { keyOf, type Mailbox } from '../../call/line.js';
import type { MailboxFields, WrittenPin } from '../files/mailbox-fields.js';
import type { Remark } from '../files/remarks.js';
import type { SiteMailbox } from '../files/voicemail.js';
import type { RuleChange } from './difference.js';

/** What the PBX said of a mailbox at the last comparison. */
export interface Seen extends MailboxFields {
  readonly file: string;
  readonly hasFolder: boolean;
  /** The last PIN that was typed had a dash before it. */
  readonly isFixed: boolean;
  /** The time of the last file that had a PIN for it. */
  readonly typedAt: number;
  /** That PIN has been dealt with, but may still be in the file, or in Asterisk's memory. */
  readonly pinRemains: boolean;
  /** It comes from a backup, so the mailbox may have changed hands unseen. */
  readonly isRestored?: boolean;
}

export interface KnownUser extends Mailbox, MailboxFields {
  readonly id: string;
  /** A PBX defines the mailbox, or did. */
  readonly inPbx: boolean;
  /** Another PBX has it, and is being followed. */
  readonly isElsewhere: boolean;
  /** This PBX, or none in particular, may say that it has gone. */
  readonly isOurs: boolean;
  readonly isRemoved: boolean;
  /** When its mailbox was found to have gone, by this machine's clock. */
  readonly removedAt: number | null;
  /** Null if the user has none. The time is by this machine's clock. */
  readonly pin: { readonly setAt: number; readonly isFromFile: boolean } | null;
  readonly seen: Seen | null;
  /** For a user who was adopted and has not been followed: their name and address then. */
  readonly adoptedAs: Partial<MailboxFields> | null;
}

export type OptionS = 'keep' | 'pin';

export interface VmgateState {
  /** Those that a user with a mailbox has, or that a new user would get. */
  readonly pinRules: readonly { readonly name: string; readonly minLength: number }[];
  readonly users: readonly KnownUser[];
  readonly isAdopted: boolean;
  readonly optionS: OptionS | null;
  /** Null if this PBX's mailboxes have never been brought into step. */
  readonly comparedAt: number | null;
}

/** What one of the PBX's mailboxes calls for. */
export interface MailboxChange {
  readonly mailbox: SiteMailbox;
  /** Whose it is. Null for somebody new. */
  readonly user: KnownUser | null;
  /** Whose it was, if it has changed hands. */
  readonly former: KnownUser | null;
  /** Whose it was, if they have moved to another mailbox. */
  readonly departed: KnownUser | null;
  readonly fields: Partial<MailboxFields>;
  readonly pin: WrittenPin | null;
  /** Why a PIN that stands there is not taken. */
  readonly ignored: 'old_copy' | 'changed_since' | null;
  readonly enrolls: boolean;
  readonly seen: Seen;
}

/** Its user, if they had another number or context. */
export const moverIn = ({ user, mailbox }: MailboxChange): KnownUser | null =>
  user && keyOf(user) !== keyOf(mailbox) ? user : null;

export interface UserChanges {
  readonly mailboxes: readonly MailboxChange[];
  readonly removed: readonly KnownUser[];
  /** Callers sign in with the PINs in the files, as the site is not adopted yet. */
  readonly filesAreLive: boolean;
  readonly comparedAt: number;
}

export interface Rehearsal {
  /** The mailboxes, and the removals, that the database will not have. */
  readonly refused: ReadonlyMap<SiteMailbox | KnownUser, string>;
  /** The mailboxes whose user has that very PIN already. */
  readonly unchanged: ReadonlySet<SiteMailbox>;
  readonly weakPins: number;
  readonly warnings: readonly Remark[];
}

export interface Users {
  state(): Promise<VmgateState>;
  /** Whether a file has ever given this mailbox this PIN, whoever had it then. It costs a hash for each that it gave. */
  wasTaken(mailbox: Mailbox, pin: string): Promise<boolean>;
  /** Whether the user's PIN is the last that a file gave them, and is this one. It costs a hash. */
  hasPin(user: KnownUser, pin: string): Promise<boolean>;
  rehearse(changes: UserChanges): Promise<Rehearsal>;
  /** All or nothing. */
  apply(changes: UserChanges, rules: readonly RuleChange[]): Promise<void>;
  /** Notes that these mailboxes' PINs have left the files and Asterisk. */
  pinsAreGone(mailboxes: readonly Mailbox[]): Promise<void>;
}
