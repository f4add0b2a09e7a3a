import { reversed } from './rule.js';

const KEY_OF_LETTER = '22233344455566677778889999';

/** Latin letters that Unicode does not decompose into a base letter and an accent. */
const FOLDED: Readonly<Record<string, string>> = {
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ð: 'd',
  þ: 'th',
  ı: 'i',
};

/** A name as it is spelt on a keypad: accents folded, other characters dropped. */
export function spell(name: string): string {
  let keys = '';
  for (const character of name.normalize('NFKD').toLowerCase())
    for (const letter of FOLDED[character] ?? character) keys += KEY_OF_LETTER.charAt(letter.charCodeAt(0) - 97);
  return keys;
}

/** Every straight line of three or more digit keys, in both directions. */
export const KEYPAD_LINES: readonly string[] = [
  '123',
  '456',
  '789',
  '147',
  '258',
  '580',
  '2580',
  '369',
  '159',
  '357',
].flatMap((line) => [line, reversed(line)]);
