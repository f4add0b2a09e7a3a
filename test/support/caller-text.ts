import fc from 'fast-check';

/** What Asterisk's parsers give a meaning to, with the options' letters. */
const PIECES = [...'sspagr,,\\\\"()@|&^;:?=$[]{}/ \'*#%', '${', '$[', '@default', ',s', 's,', ')', '\\,'];

/** Text that a caller could send, built round a real mailbox's name so that it has something to open. */
export function callerText(mailbox) {
  const noise = fc
    .array(fc.oneof({ weight: 6, arbitrary: fc.constantFrom(...PIECES) }, fc.string({ maxLength: 2 })), {
      maxLength: 3,
    })
    .map((pieces) => pieces.join(''));
  return fc.tuple(noise, noise).map(([before, after]) => `${before}${mailbox}${after}`);
}

/** Each of these opens the mailbox without a PIN on plain Asterisk, given the right line. */
export const knownTricks = (box) => [`s${box}`, `s\\${box}`, `${box},s`, `"s${box}"`, `s"${box}"`, `${box}@default,s`];
