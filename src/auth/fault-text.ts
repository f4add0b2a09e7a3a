import type { CredentialKind } from '../policy/rule.js';
import type { Manager } from './account.js';
import type { Fault, Objection } from './change-credential.js';

export const SECRET_NAMES: Readonly<Record<CredentialKind, string>> = { pin: 'PIN', password: 'password' };

const FAULTS: Readonly<Record<Exclude<Fault, 'too_short'>, string>> = {
  not_digits: 'it may hold only digits',
  too_long: 'it is too long',
  name: "it spells the user's name on the keypad",
  extension: "it contains one of the user's extensions",
  reversed_extension: "it contains one of the user's extensions backwards",
  repeated_group: 'it repeats a group of digits, or is made of doubled digits',
  few_digits: 'it has fewer than three different digits',
  repeated_digit: 'it has one digit three times in a row',
  sequence: 'it counts up or down',
  keypad_line: 'it follows straight lines on the keypad',
  common: 'it is too common',
  few_classes: 'it needs three of upper case, lower case, digits and symbols',
  alias: 'it contains the alias, forwards or backwards',
  repeated_character: 'it has one character four times in a row',
  too_similar: 'it is too like the old one',
  reused: 'it has been used before',
  too_soon: 'it was changed too recently',
};

const MANAGERS: Readonly<Record<Manager, string>> = {
  directory: "it is kept in the organisation's directory, and is changed there",
  centre:
    'this is a branch, and the PIN is changed only at the centre: by its voicemail number, its account page or its administrator',
};

/** Why a change was refused, in writing, with the name of each rule. */
export function describeObjection(objection: Objection): string {
  if (objection.is === 'not_allowed') return 'only an administrator can change it';
  if (objection.is === 'managed') return MANAGERS[objection.by];
  if (objection.is === 'superseded') return 'the account was changed meanwhile';
  return objection.faults
    .map(
      (fault) =>
        `${fault === 'too_short' ? `it is shorter than ${objection.minLength} characters` : FAULTS[fault]} (${fault})`,
    )
    .join('; ');
}
