import { isCommon } from './common-secrets.js';
import { KEYPAD_LINES, spell } from './keypad.js';
import { type Owner, type Rule, reversed } from './rule.js';

const MAX_PIN_LENGTH = 64;

export type PinRule = Pick<Rule, 'minLength' | 'trivialCheck'>;
export const DEFAULT_PIN_RULE: PinRule = { minLength: 6, trivialCheck: true };

type Check = (pin: string, owner: Owner, rule: PinRule) => boolean;

const ONLY_KEYPAD_LINES = new RegExp(`^(?:${KEYPAD_LINES.join('|')})+$`);
const COUNTING_UP = '0123456789'.repeat(Math.ceil(MAX_PIN_LENGTH / 10) + 1);
const COUNTING_DOWN = reversed(COUNTING_UP);

/** Each check is true when the PIN breaks the rule of that name. */
const TRIVIAL = {
  name: (pin, owner) => pin === spell(owner.firstName) || pin === spell(owner.lastName),
  extension: (pin, owner) => owner.numbers.some((number) => pin.includes(number)),
  reversed_extension: (pin, owner) => owner.numbers.some((number) => pin.includes(reversed(number))),
  repeated_group: (pin) => /(\d{3,})\1|^(?:(\d)\2)+$/.test(pin),
  few_digits: (pin) => new Set(pin).size < 3,
  repeated_digit: (pin) => /(\d)\1\1/.test(pin),
  sequence: (pin) => COUNTING_UP.includes(pin) || COUNTING_DOWN.includes(pin),
  keypad_line: (pin, _owner, rule) =>
    ONLY_KEYPAD_LINES.test(pin) || KEYPAD_LINES.some((line) => line.length >= rule.minLength && pin.includes(line)),
  common: (pin) => pin === reversed(pin) || isCommon(pin),
} satisfies Record<string, Check>;

type TrivialFault = keyof typeof TRIVIAL;
export type PinFault = 'not_digits' | 'too_short' | 'too_long' | TrivialFault;

const TRIVIAL_CHECKS = Object.entries(TRIVIAL) as [TrivialFault, Check][];

/** The names of the rules that a PIN breaks, the most basic first. Empty when it is acceptable. */
export function pinFaults(pin: string, owner: Owner, rule: PinRule): PinFault[] {
  if (/\D/.test(pin)) return ['not_digits'];
  if (pin.length > MAX_PIN_LENGTH) return ['too_long'];
  if (pin === '') return ['too_short'];
  const faults: PinFault[] = pin.length < rule.minLength ? ['too_short'] : [];
  if (rule.trivialCheck) {
    for (const [name, breaks] of TRIVIAL_CHECKS) if (breaks(pin, owner, rule)) faults.push(name);
  }
  return faults;
}
