import { type PasswordFault, passwordFaults } from './password-rules.js';
import { type PinFault, pinFaults } from './pin-rules.js';
import type { CredentialKind, Owner, Rule } from './rule.js';

export type StrengthFault = PinFault | PasswordFault;

/** The rules that a new secret of either kind breaks by itself, history aside. */
export function strengthFaults(
  kind: CredentialKind,
  secret: string,
  owner: Owner,
  rule: Rule,
  previous?: string,
): StrengthFault[] {
  return kind === 'pin' ? pinFaults(secret, owner, rule) : passwordFaults(secret, owner, rule, previous);
}
