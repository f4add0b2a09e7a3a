/** What vmgate keeps of one of Asterisk's mailboxes. What it cannot keep is dropped, with a warning. */
import { hasPartOfPlaceholder } from './placeholder-pin.js';
import type { MailboxOption } from './voicemail.js';

/** Options that dial out, or that hold a secret. */
const DROPPED_OPTIONS = /^(dialout|callback|options|imappassword|imapsecret|secret|password|vmsecret)$/;
/** As the constraints on `vmgate.users` have them. */
const ADDRESS = /^[^\s\p{Cc}|@,;<>]+@[^\s\p{Cc}|@,;<>]+$/u;
const LONGEST = { name: 100, email: 500, pager: 79, options: 2000 };

export interface WrittenFields {
  readonly name: string;
  readonly email: string;
  readonly pager: string;
  readonly options: readonly MailboxOption[];
}

export const FIELD_NAMES = ['name', 'email', 'pager', 'options'] as const;
/** Each is empty if the mailbox has none. */
export type MailboxFields = Readonly<Record<(typeof FIELD_NAMES)[number], string>>;

type Warn = (message: string) => void;

/** Asterisk has no quoting, but people write it. A comma within the marks ends the field, and leaves only one. */
const unquoted = (text: string): string => text.replace(/^(?:['‘](.*)['’]|["“„]?([^"“”]*)["“”]?)$/, '$1$2').trim();

export function fieldsOf(mailbox: WrittenFields, warn: Warn): MailboxFields {
  const name = unquoted(mailbox.name)
    .normalize('NFC')
    .replace(/[\s\p{Cc}]+/gu, ' ');
  if (name.length > LONGEST.name) warn(`its name is cut to ${LONGEST.name} characters`);
  return {
    name: name.length > LONGEST.name ? [...name].slice(0, LONGEST.name).join('') : name,
    email: addressesIn(mailbox.email, 'email', warn),
    pager: addressesIn(mailbox.pager, 'pager', warn),
    options: optionsToKeep(mailbox.options, warn),
  };
}

export interface WrittenPin {
  readonly digits: string;
  /** It has a dash before it, so its user cannot change it. */
  readonly isFixed: boolean;
}

/** Null if the password is a placeholder, or anything else that is no PIN. */
export function pinIn(password: string): WrittenPin | null {
  const [, dash, digits] = /^(-?)(\d{1,64})$/.exec(password) ?? [];
  return digits && !hasPartOfPlaceholder(password) ? { digits, isFixed: dash === '-' } : null;
}

/** No warning quotes the field, which may be an option with a secret in it. */
function addressesIn(field: string, which: 'email' | 'pager', warn: Warn): string {
  const label = which === 'email' ? 'e-mail' : 'pager';
  if ((/^[\w-]+=/.test(field) && !ADDRESS.test(field.split('|')[0] ?? '')) || /^(serveremail|imapuser)=/i.test(field)) {
    warn(
      `a comma is missing before its options, so Asterisk takes them for the ${label} address; they are not imported`,
    );
    return '';
  }
  const written = unquoted(field)
    .split('|')
    .map((each) => unquoted((/<(.*)>/.exec(each)?.[1] ?? each).trim()))
    .filter(Boolean);
  const addresses = written.filter((each) => ADDRESS.test(each) && each.length <= LONGEST[which]);
  if (addresses.length < written.length) warn(`what is not an address in its ${label} field is dropped`);
  const kept = addresses.filter((_, index) =>
    which === 'pager' ? index === 0 : addresses.slice(0, index + 1).join('|').length <= LONGEST.email,
  );
  if (kept.length < addresses.length) warn(`only the first ${kept.length} of its ${label} addresses can be kept`);
  return kept.join('|');
}

function optionsToKeep(options: readonly MailboxOption[], warn: Warn): string {
  let kept = '';
  for (const [name, value] of options.filter(([each]) => each !== 'passwordlocation')) {
    const next = `${kept && `${kept}|`}${name}=${value}`;
    if (!/^[a-z0-9_-]+$/.test(name))
      warn('an option with a space or punctuation in its name is dropped; Asterisk ignores it');
    else if (!DROPPED_OPTIONS.test(name) && !/[|\p{Cc}]/u.test(value) && next.length <= LONGEST.options) kept = next;
    else if (value) warn(`the option ${name} is not carried over`);
  }
  return kept;
}
