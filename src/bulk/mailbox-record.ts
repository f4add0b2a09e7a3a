/** Turns one of Asterisk's mailboxes into a user, whether it comes from a file, a realtime table or FreePBX. */
import { isPlaceholder } from '../pbx/files/placeholder-pin.js';
import type { MailboxOption } from '../pbx/files/voicemail.js';
import { BadRow, type ImportedUser, type Place, type Remark, splitName } from './records.js';

/** Options that dial out, or that hold a secret. */
const DROPPED_OPTIONS = /^(dialout|callback|options|imappassword|imapsecret|secret|password|vmsecret)$/;
/** As the constraints on `vmgate.users` have them. */
const ADDRESS = /^[^\s\p{Cc}|@,;<>]+@[^\s\p{Cc}|@,;<>]+$/u;
const LONGEST = { name: 100, email: 500, pager: 79, options: 2000 };

export interface AsteriskMailbox extends Place {
  readonly extension: string;
  readonly context: string;
  readonly password: string;
  readonly name: string;
  readonly email: string;
  readonly pager: string;
  readonly options: readonly MailboxOption[];
}

/** Whatever Asterisk loads becomes a user. What vmgate cannot keep of it is dropped, with a warning. */
export function recordOfMailbox(mailbox: AsteriskMailbox, warnings: Remark[], enrolls?: boolean): ImportedUser {
  const { file, line, extension, context, password } = mailbox;
  if (!/^\d+$/.test(extension))
    throw new BadRow(`the mailbox ${extension} is not a number, so it cannot be keyed; give it a number, or delete it`);
  const warn = (message: string): void =>
    void warnings.push({ file, line, message: `mailbox ${extension}: ${message}` });

  const pin = isPlaceholder(password) ? '' : password.replace(/^-/, '');
  const usable = /^\d{1,64}$/.test(pin);
  if (pin && !usable) warn('its PIN is not 1 to 64 digits, so it is not imported');
  const name = mailbox.name.normalize('NFC').replace(/[\s\p{Cc}]+/gu, ' ');
  if (name.length > LONGEST.name) warn(`its name is cut to ${LONGEST.name} characters`);

  return {
    file,
    line,
    extension,
    context,
    ...splitName([...name].slice(0, LONGEST.name).join('')),
    email: addressesIn(mailbox.email, 'email', warn),
    pager: addressesIn(mailbox.pager, 'pager', warn),
    options: optionsToKeep(mailbox.options, warn),
    pin: usable ? pin : undefined,
    adopted: { pinIsFixed: usable && password.startsWith('-'), ...(enrolls && { enrolls }) },
  };
}

/** No warning quotes the field, which may be an option with a secret in it. */
function addressesIn(field: string, which: 'email' | 'pager', warn: (message: string) => void): string | null {
  const label = which === 'email' ? 'e-mail' : 'pager';
  if ((/^[\w-]+=/.test(field) && !ADDRESS.test(field.split('|')[0] ?? '')) || /^(serveremail|imapuser)=/i.test(field)) {
    warn(
      `a comma is missing before its options, so Asterisk takes them for the ${label} address; they are not imported`,
    );
    return null;
  }
  const written = field
    .split('|')
    .map((each) => (/<(.*)>/.exec(each)?.[1] ?? each).trim())
    .filter(Boolean);
  const addresses = written.filter((each) => ADDRESS.test(each) && each.length <= LONGEST[which]);
  if (addresses.length < written.length) warn(`what is not an address in its ${label} field is dropped`);
  const kept = addresses.filter((_, index) =>
    which === 'pager' ? index === 0 : addresses.slice(0, index + 1).join('|').length <= LONGEST.email,
  );
  if (kept.length < addresses.length) warn(`only the first ${kept.length} of its ${label} addresses can be kept`);
  return kept.join('|') || null;
}

function optionsToKeep(options: readonly MailboxOption[], warn: (message: string) => void): string {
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
