import { distance } from 'fastest-levenshtein';
import { isCommon } from './common-secrets.js';
import { type Owner, type Rule, reversed } from './rule.js';

const MAX_PASSWORD_LENGTH = 256;

type PasswordRule = Pick<Rule, 'minLength' | 'minChangedCharacters' | 'trivialCheck'>;

const CLASSES = [/\p{Lu}/u, /\p{Ll}/u, /\p{Nd}/u, /[^\p{Lu}\p{Ll}\p{Nd}\p{M}]/u];

function isRun(text: string): boolean {
  const points = [...text].map((character) => character.codePointAt(0) ?? 0);
  return [1, -1].some((step) => points.every((point, index) => point === (points[0] ?? 0) + index * step));
}

/** Each check is true when the password breaks the rule of that name. */
const TRIVIAL = {
  few_classes: (password) => CLASSES.filter((kind) => kind.test(password)).length < 3,
  alias: (password, { alias }) =>
    [alias, reversed(alias)].some((text) => password.toLowerCase().includes(text.toLowerCase())),
  extension: (password, owner) => owner.numbers.some((number) => password.includes(number)),
  repeated_character: (password) => /(.)\1{3}/su.test(password),
  sequence: (password) => isRun(password.toLowerCase()) || isRun(password),
  common: (password) => isCommon(password.toLowerCase()),
} satisfies Record<string, (password: string, owner: Owner) => boolean>;

type TrivialFault = keyof typeof TRIVIAL;
export type PasswordFault = 'too_short' | 'too_long' | 'too_similar' | TrivialFault;

/** The names of the rules that a password breaks. `previous` is known only when the user changes their own. */
export function passwordFaults(typed: string, owner: Owner, rule: PasswordRule, previous?: string): PasswordFault[] {
  const password = typed.normalize('NFKC');
  const { length } = [...password];
  if (length > MAX_PASSWORD_LENGTH) return ['too_long'];
  if (length === 0) return ['too_short'];
  const faults: PasswordFault[] = length < rule.minLength ? ['too_short'] : [];
  if (rule.trivialCheck) {
    faults.push(...(Object.keys(TRIVIAL) as TrivialFault[]).filter((name) => TRIVIAL[name](password, owner)));
  }
  // No change at all is `reused`, which the history finds.
  const changed = previous === undefined ? 0 : distance(previous.normalize('NFKC'), password);
  if (changed > 0 && changed < rule.minChangedCharacters) faults.push('too_similar');
  return faults;
}
