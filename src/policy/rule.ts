export type CredentialKind = 'pin' | 'password';

const MINUTE_MS = 60_000;
export const DAY_MS = 24 * 60 * MINUTE_MS;

/** The end of a lock that only an administrator lifts: the last instant a Date can hold. */
export const FOREVER = 8.64e15;

/** A row of `vmgate.authentication_rules`. */
export interface Rule {
  /** Failures that lock the credential; 0 is no limit. */
  readonly failedAttempts: number;
  readonly resetAfterMs: number;
  readonly lockoutMs: number;
  readonly adminMustUnlock: boolean;
  /** Failures since the last success, across all windows, after which only an administrator unlocks. */
  readonly failuresInARow: number;
  readonly expiresAfterMs: number | null;
  readonly expiryWarningMs: number;
  readonly minLength: number;
  readonly minChangedCharacters: number;
  readonly history: number;
  readonly minAgeMs: number;
  readonly trivialCheck: boolean;
}

/** What others know about a user, and a secret must therefore not be built from. */
export interface Owner {
  readonly alias: string;
  readonly firstName: string;
  readonly lastName: string;
  /** The primary and alternate extensions, as digits. */
  readonly numbers: readonly string[];
}

export const reversed = (text: string): string => [...text].reverse().join('');

/** As in `vmgate._one_time_pin`. */
export const oneTimePinLength = (minLength: number): number => Math.max(minLength, 8);

/** Many imported PINs are this long, and shorter than the rule allows. */
export const SHORTEST_COMMON_PIN = 4;
