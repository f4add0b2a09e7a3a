/** Fields that bear on security, sent on an item that does not have them. Ignoring one would mislead the script. */
import { Failure } from './failure.js';
import type { Fields } from './fields.js';

/** A script that sets one of these on a user would believe that it had set a restriction or a protection. */
export const UNSUPPORTED_USER_FIELDS: readonly string[] = [
  'CosObjectId',
  'SkipPasswordForKnownDevice',
  'LdapCcmUserId',
  'LdapCcmPkid',
  'IsTemplate',
  'ReadOnly',
  'Undeletable',
];

const FIELDS_OF: Readonly<Record<string, readonly string[]>> = {
  User: ['Inactive', 'LdapType', ...UNSUPPORTED_USER_FIELDS],
  Credential: [
    'Credentials',
    'CredMustChange',
    'CantChange',
    'DoesntExpire',
    'Locked',
    'Hacked',
    'HackCount',
    'TimeHacked',
    'TimeLockout',
    'TimeChanged',
    'EncryptionType',
    'CredentialPolicyObjectId',
  ],
  AuthenticationRule: [
    'MaxHacks',
    'HackResetTime',
    'LockoutDuration',
    'MinDuration',
    'MaxDays',
    'ExpiryWarningDays',
    'MinLength',
    'PrevCredCount',
    'MinCharsToChange',
    'TrivialCredChecking',
  ],
};
/** No item has these, but scripts guess at them. */
const GUESSES = ['Pin', 'Password'];

/** Even false, 0 or nothing is refused: `Locked` false and an empty `TimeHacked` both ask for something. */
export function refuseMisplaced(fields: Fields, itemName: string): void {
  const isSent = (name: string): boolean => fields.text(name) !== undefined;
  const refusal = (name: string, hint: string): Failure =>
    new Failure(400, `${name} cannot be set here, so nothing was changed; ${hint}`);

  const guess = GUESSES.find(isSent);
  if (guess) throw refusal(guess, 'send it as Credentials, in a Credential');
  for (const [owner, names] of Object.entries(FIELDS_OF)) {
    const name = owner !== itemName && names.find(isSent);
    if (name) throw refusal(name, `it is a field of ${owner}`);
  }
}
