import { parsePhoneNumberFromString } from 'libphonenumber-js/min';

export interface CallerNumber {
  /** One spelling for all the ways of writing the number: what failures are counted against. */
  readonly canonical: string;
  /** The digits under which the number may be on file, the caller's own spelling first. */
  readonly spellings: readonly string[];
}

const WITHHELD = /^(|0+|anonymous|unknown|unavailable|restricted|private|withheld)$/i;
const SHORTEST_OUTSIDE_NUMBER = 7;
const MAX_LENGTH = 40;

/** Reads a caller ID written as +E.164, bare or in the national form of `countryCode`. Null when it is withheld. */
export function readCallerId(callerId: string, countryCode: string): CallerNumber | null {
  const written = callerId.replace(/[\s().-]/g, '').slice(0, MAX_LENGTH);
  if (WITHHELD.test(written)) return null;
  if (!/^\+?\d+$/.test(written)) return { canonical: written.replace(/[^\w+]/g, '_'), spellings: [] };

  const digits = written.replace('+', '');
  const outside = digits.length >= SHORTEST_OUTSIDE_NUMBER ? parseOutside(written, countryCode) : undefined;
  if (!outside) return { canonical: written, spellings: [digits] };

  const spellings = [digits, outside.number.slice(1)];
  if (outside.countryCallingCode === countryCode) {
    spellings.push(outside.nationalNumber, outside.formatNational().replace(/\D/g, ''));
  }
  return { canonical: outside.number, spellings: [...new Set(spellings)] };
}

function parseOutside(written: string, countryCode: string): ReturnType<typeof parsePhoneNumberFromString> {
  const international = `+${written.replace(/^(\+|00|011)/, '')}`;
  const readings = [parseNational(written, countryCode), parsePhoneNumberFromString(international)];
  return readings.find((reading) => reading?.isValid()) ?? (readings[0]?.isPossible() ? readings[0] : undefined);
}

function parseNational(written: string, countryCode: string): ReturnType<typeof parsePhoneNumberFromString> {
  try {
    return parsePhoneNumberFromString(written, { defaultCallingCode: countryCode });
  } catch {
    // The library throws for a country code that it does not know. Exact spellings still match.
    return undefined;
  }
}
