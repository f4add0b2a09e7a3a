/** What the headings of a CSV file mean, in vmgate's own layout and in those that other products export. */
import { MAILBOX_OPTIONS } from '../pbx/files/voicemail.js';

/** Each column by its own heading, with the others that it goes by. Of two in one file, the earlier here is used. */
const COLUMNS = {
  Extension: [
    ...['primaryextension', 'dtmfaccessid', 'voicemailid', 'voicemailnumber', 'mailboxnumber', 'userextension'],
    ...['extensionnumber', 'mailbox', 'exten', 'extn', 'ext', 'number'],
  ],
  Alias: [],
  FirstName: ['givenname', 'directoryfirstname'],
  LastName: ['surname', 'familyname', 'directorylastname'],
  DisplayName: ['fullname', 'name', 'extname', 'calleridname', 'effectivecalleridname'],
  EmailAddress: ['voicemailemail', 'vmemailaddress', 'vmemail', 'voicemailmailto', 'email', 'mail'],
  Pager: ['voicemailpager', 'vmpageremailaddress'],
  TemplateAlias: ['template'],
  AlternateExtensions: ['alternateextension'],
  MailboxContext: ['voicemailcontext', 'vmcontext', 'context'],
  Active: [],
  VoiceRecognition: [],
  PIN: [
    ...['newpin', 'voicemailvmpwd', 'vmpwd', 'vmpin', 'vmsecret', 'vmpassword', 'voicemailpin', 'voicemailpassword'],
    ...['voicemailaccesspin', 'voicemailsecret', 'mailboxpin', 'mailboxpassword'],
  ],
  Password: ['newpassword'],
  HasVoicemail: ['voicemailenable', 'voicemailenabled', 'vmenabled', 'enablevoicemail', 'voicemailstatus'],
  VoicemailOptions: ['vmoptions', 'options'],
} satisfies Record<string, string[]>;
export type Column = keyof typeof COLUMNS;

/**
 * `phones` is a list of a PBX's extensions, whose `password` and `context` are the phone's; `freepbx` is one whose
 * mailboxes are Asterisk's. `realtime` is a dump of Asterisk's own table of mailboxes, whose `password` is the PIN.
 */
export type Layout = 'users' | 'phones' | 'freepbx' | 'realtime';

export interface Columns {
  readonly layout: Layout;
  /** What each cell of a row is; undefined if it is ignored. */
  readonly meanings: readonly (Column | { readonly option: string } | undefined)[];
}

export const keyOf = (heading: string): string => heading.toLowerCase().replace(/[\s_.-]/g, '');

const KNOWN = new Map(
  Object.entries(COLUMNS).flatMap(([column, others]) =>
    [keyOf(column), ...others].map((key, rank) => [key, { column: column as Column, rank }] as const),
  ),
);
const ONLY_ASTERISKS: readonly Column[] = ['Pager', 'VoicemailOptions'];

export function likenessToHeadings(cells: readonly string[]): number {
  const columns = cells.flatMap((cell) => KNOWN.get(keyOf(cell))?.column ?? []);
  return columns.includes('Extension') || columns.includes('Alias') ? columns.length : 0;
}

function layoutOf(keys: readonly string[], rows: readonly (readonly string[])[]): Layout {
  const pins = keys.filter((key) => KNOWN.get(key)?.column === 'PIN');
  const hasAny = (...wanted: string[]): boolean => wanted.some((key) => keys.includes(key));
  if (hasAny('voicemailvmpwd', 'voicemailenable')) return 'freepbx';
  const arePins = rows.every((cells) => /^-?\d*$/.test(cells[keys.indexOf('password')] ?? ''));
  const isDump =
    hasAny('mailbox') && hasAny('password') && (arePins || hasAny('uniqueid', 'customerid', 'fullname', 'pager'));
  if (isDump && pins.length === 0 && !hasAny('extension', 'alias')) return 'realtime';
  if (hasAny('pin', 'newpin')) return 'users';
  return pins.length > 0 ? 'phones' : 'users';
}

/** Throws if one heading is there twice. */
export function columnsOf(headings: readonly string[], rows: readonly (readonly string[])[]): Columns {
  const keys = headings.map(keyOf);
  const layout = layoutOf(keys, rows);
  const isAsterisks = layout === 'freepbx' || layout === 'realtime';
  const candidates = keys.map((key): { column: Column; rank: number } | undefined => {
    if (layout === 'realtime' && key === 'password') return KNOWN.get('pin');
    if (layout === 'freepbx' && key === 'voicemail') return KNOWN.get('mailboxcontext');
    if ((layout === 'phones' || layout === 'freepbx') && /^(password|context|template|active)$/.test(key))
      return undefined;
    if (layout === 'realtime' && MAILBOX_OPTIONS.has(key)) return undefined;
    const known = KNOWN.get(key);
    return known && (isAsterisks || !ONLY_ASTERISKS.includes(known.column)) ? known : undefined;
  });

  const hasNameParts = candidates.some((each) => each?.column === 'FirstName' || each?.column === 'LastName');
  const meanings = candidates.map((candidate, index) => {
    const key = keys[index] ?? '';
    if (!candidate) return layout === 'realtime' && MAILBOX_OPTIONS.has(key) ? { option: key } : undefined;
    const rivals = candidates.filter((other, at) => at !== index && other?.column === candidate.column);
    if (rivals.some((other) => other?.rank === candidate.rank))
      throw new Error(`there are two columns for ${candidate.column}`);
    const yields = rivals.some((other) => other && other.rank < candidate.rank);
    return yields || (hasNameParts && !isAsterisks && candidate.column === 'DisplayName')
      ? undefined
      : candidate.column;
  });
  return { layout, meanings };
}
