import { dictionary } from '@zxcvbn-ts/language-common';

let common: ReadonlySet<string> | undefined;

/** Whether it is among the commonest passwords, which include PINs. */
export function isCommon(secret: string): boolean {
  common ??= new Set(dictionary['passwords-common']);
  return common.has(secret);
}
