/** The two sides of a comparison of the PBX with vmgate, and what comes of it. */
import type { Mailbox } from '../../call/line.js';
import type { SetupSetting } from '../../call/voicemail-settings.js';
import type { Voicemail } from '../files/voicemail.js';
import type { CallFile } from './call-files.js';

export interface PbxState {
  readonly voicemail: Voicemail;
  readonly callFiles: readonly CallFile[];
  readonly isFreePbx: boolean;
}

export interface VmgateUser extends Mailbox {
  /** As in `voicemail.conf`. */
  readonly options: string;
  readonly cannotChangePin: boolean;
}

export interface VmgateState {
  /** Those that a user with a mailbox has, or that a new user would get. */
  readonly pinRules: readonly { readonly name: string; readonly minLength: number }[];
  readonly users: readonly VmgateUser[];
}

/** What is done in vmgate to carry a setting over. */
export type Change =
  | { readonly is: 'raise-min-length'; readonly rule: string; readonly to: number }
  | { readonly is: 'fix-pin'; readonly extension: string }
  /** A null `value` takes the option away. */
  | {
      readonly is: 'set-option';
      readonly extension: string;
      readonly name: SetupSetting;
      readonly value: boolean | null;
    };

/** `what` says how the two differ. It never quotes a PIN, nor a script's arguments. */
export type Difference = { readonly where: string; readonly what: string } & (
  | { readonly is: 'carried'; readonly change: Change }
  | { readonly is: 'named'; readonly fix: string }
);

export const changesIn = (differences: readonly Difference[]): Change[] =>
  differences.flatMap((difference) => (difference.is === 'carried' ? [difference.change] : []));

/** What will be done about it, or what the administrator is to do. */
export function remedyFor(difference: Difference): string {
  if (difference.is === 'named') return difference.fix;
  const { change } = difference;
  switch (change.is) {
    case 'raise-min-length':
      return `The rule's minimum length becomes ${change.to}, for each PIN that is chosen from now on.`;
    case 'fix-pin':
      return 'Only an administrator will be able to change it.';
    case 'set-option':
      return "vmgate takes the mailbox's setting.";
  }
}
