/** Turns one of Asterisk's mailboxes into a user, whether it comes from a file, a realtime table or FreePBX. */
import { fieldsOf, type MailboxFields, pinIn, type WrittenFields } from '../pbx/files/mailbox-fields.js';
import { isPlaceholder } from '../pbx/files/placeholder-pin.js';
import { type ImportedUser, type Place, type Remark, splitName } from './records.js';

export interface AsteriskMailbox extends Place, WrittenFields {
  readonly extension: string;
  readonly context: string;
  readonly password: string;
}

/** Whatever Asterisk loads becomes a user. */
export function recordOfMailbox(mailbox: AsteriskMailbox, warnings: Remark[], enrolls?: boolean): ImportedUser {
  const { file, line, extension, context, password } = mailbox;
  const warn = (message: string): void =>
    void warnings.push({ file, line, message: `mailbox ${extension}: ${message}` });

  const pin = pinIn(password);
  if (!pin && !/^-?$/.test(password) && !isPlaceholder(password))
    warn('its PIN is not 1 to 64 digits, so it is not imported');
  return {
    ...{ file, line, extension, context },
    ...columnsOf(fieldsOf(mailbox, warn)),
    pin: pin?.digits,
    adopted: { pinIsFixed: pin?.isFixed ?? false, ...(enrolls && { enrolls }) },
  };
}

export const columnsOf = ({ name, email, pager, options }: Partial<MailboxFields>): Partial<ImportedUser> => ({
  ...(name !== undefined && splitName(name)),
  ...(email !== undefined && { email: email || null }),
  ...(pager !== undefined && { pager: pager || null }),
  options,
});
