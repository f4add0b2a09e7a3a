import type { CredentialKind, Owner, Rule } from '../policy/rule.js';
import type { Activity, CredentialAge } from '../policy/standing.js';

export type Manager = 'directory' | 'centre';

export interface Credential extends CredentialAge {
  readonly kind: CredentialKind;
  /** The id changes whenever the secret does. Null when none has been set. */
  readonly secret: { readonly id: number; readonly hash: string } | null;
  readonly cannotChange: boolean;
  /** Who changes it, when that is not this vmgate. */
  readonly managedBy: Manager | null;
  /** Epoch milliseconds; 0 when there is no lock on record. */
  readonly lockedUntil: number;
  /** The lock is an administrator's, and not the result of failures. */
  readonly lockedByAdministrator: boolean;
  /** Rises with each unlock, which tells Redis to forget the failures counted before it. */
  readonly lockEpoch: number;
}

export type EnrollmentStep = 'name' | 'greeting';

/** A user, with the one credential that is being checked or changed. */
export interface Account extends Owner, Activity {
  readonly id: string;
  readonly extension: string | null;
  readonly mailboxContext: string;
  /** A mailbox in another context has the same number or name. */
  readonly sharesExtension: boolean;
  /** As in `voicemail.conf`, such as `tz=eastern|forcename=yes`. */
  readonly mailboxOptions: string;
  readonly isAdmin: boolean;
  readonly isHelpdesk: boolean;
  /** `required`: they must enroll one, and have not. Null for a PIN, which no code goes with. */
  readonly secondFactor: 'enrolled' | 'required' | null;
  /** They may say their PIN. */
  readonly voiceRecognition: boolean;
  /** Rises when the user is deactivated, renumbered or locked by an administrator, or their role changes. */
  readonly sessionEpoch: number;
  /** The next recording that enrollment asks for; null once enrolled. */
  readonly enrollment: EnrollmentStep | null;
  readonly credential: Credential;
}

/** What could mean several users finds none. */
export interface Identity {
  readonly by:
    | 'id'
    /** As people type it: a mailbox or an alternate extension, with `@` and its context or without. */
    | 'number'
    /** An alias, or else a mailbox. */
    | 'alias'
    /** Exactly `NAME@CONTEXT`. */
    | 'mailbox'
    /** The mailbox of that name in any context, as `searchcontexts` finds it. */
    | 'search'
    /** Finds no user. Its value names the mailbox that was asked for, which locks as a real one would. */
    | 'nobody';
  readonly value: string;
}

/** With its context only if that is needed. Null for a user who has no mailbox. */
export const mailboxNameOf = ({ extension, mailboxContext, sharesExtension }: Account): string | null =>
  sharesExtension ? `${extension}@${mailboxContext}` : extension;

export interface SourceLimit {
  /** Different accounts that one source may fail on; 0 is no limit. */
  readonly accounts: number;
  readonly windowMs: number;
  readonly blockMs: number;
}

export const SESSION_KINDS = ['telephony', 'imap', 'web'] as const;
export type SessionKind = (typeof SESSION_KINDS)[number];

export interface SiteSettings {
  readonly maxSessions: Readonly<Record<SessionKind, number>>;
  readonly inactivityDays: number;
  readonly countryCode: string;
  readonly defaultTemplate: string;
  readonly webIdleMs: number;
  readonly visualIdleMs: number;
  readonly webLifetimeMs: number;
  readonly sourceLimit: SourceLimit;
  readonly exemptSources: readonly string[];
  /** Null for the server's own. */
  readonly timeZone: string | null;
}

/** Where a request came from, for the audit trail and the per-source limit. */
export interface Origin {
  readonly interface: 'phone' | 'visual' | 'web' | 'imap' | 'link' | 'branch' | 'vmrest' | 'cli' | 'task' | 'pbx';
  /** A calling number or network address; null when withheld. */
  readonly source: string | null;
  /** The alias of whoever is acting in the console. */
  readonly administrator?: string;
}

/** All that a sign-in needs from the database, read at one instant. */
export interface Lookup {
  readonly account: Account | null;
  /** The account's rule, or the one a new user would get: an unknown mailbox locks like a real one. */
  readonly rule: Rule;
  readonly settings: SiteSettings;
}

/** Empty for a user who has neither name. */
export const fullName = (firstName: string, lastName: string): string => `${firstName} ${lastName}`.trim();
