/** What comes of a comparison of the PBX with vmgate. */

export interface RuleChange {
  readonly rule: string;
  readonly minLength: number;
}

/** It never quotes a PIN, nor a script's arguments. */
export interface Difference {
  /** What `doctor` calls the check. */
  readonly topic: 'mailboxes' | 'bypasses' | 'options' | 'voicemail';
  /** `adopt` and `follow` put right one that is carried. One that is named is left to the administrator. */
  readonly is: 'carried' | 'named';
  readonly where: string;
  readonly what: string;
  /** What will be done, or is to be. */
  readonly fix: string;
  readonly change?: RuleChange;
}

/** Something about the mailboxes that is left to the administrator. */
export const mailboxFault = (where: string, what: string, fix: string): Difference => ({
  ...{ topic: 'mailboxes', is: 'named' },
  ...{ where, what, fix },
});

export const changesIn = (differences: readonly Difference[]): RuleChange[] =>
  differences.flatMap(({ change }) => change ?? []);

export const named = (differences: readonly Difference[]): Difference[] =>
  differences.filter(({ is }) => is === 'named');

const MOST_LISTED = 20;

export const listOf = (names: readonly string[]): string =>
  names.slice(0, MOST_LISTED).join(', ') +
  (names.length > MOST_LISTED ? ` and ${names.length - MOST_LISTED} more` : '');
