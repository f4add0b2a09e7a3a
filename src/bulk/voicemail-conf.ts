import { dirname } from 'node:path';
import { ownMailboxTable, readMappings } from '../pbx/files/realtime.js';
import { isUnused, readVoicemail, whySkipped } from '../pbx/files/voicemail.js';
import { readInput } from './input-file.js';
import { recordOfMailbox } from './mailbox-record.js';
import { BadRow, MAX_ROWS, type Reading, type Remark, tooManyRows, unlessBad } from './records.js';

/** Reads the mailboxes of a `voicemail.conf`. `spool` is where `secret.conf` files are, if not where `asterisk.conf` says. */
export function readVoicemailConf(file: string, text: string, warnings: Remark[], spool?: string): Reading {
  const errors: Remark[] = [];
  const read = (each: string): string => (each === file ? text : readInput(each, warnings));
  const { ini, mailboxes } = readVoicemail(file, read, { errors, warnings }, spool);
  if (mailboxes.length > MAX_ROWS) throw tooManyRows(file);

  const records = mailboxes.flatMap((mailbox) => {
    const { password } = mailbox;
    const skipped = whySkipped(mailbox);
    if (skipped) {
      warnings.push({ file: mailbox.file, line: mailbox.line, message: skipped });
      return [];
    }
    return unlessBad(mailbox, errors, () => {
      if (password === null)
        throw new BadRow(
          `its PIN is kept in ${mailbox.secretFile}, which cannot be read; give Asterisk's spool folder with --spool`,
        );
      return recordOfMailbox({ ...mailbox, password }, warnings, isUnused(ini, mailbox, password));
    });
  });

  const table = ownMailboxTable(readMappings(dirname(file), read));
  if (table) {
    const message = `the mailboxes in the table ${table.table} are not imported; run "vmgate adopt", or export it as CSV with its headings and import that`;
    warnings.push({ file: table.file, line: table.line, message });
  }
  const idle = `there are no mailboxes in ${file}${mailboxes.length > 0 ? " but Asterisk's examples" : ''}.`;
  return {
    records,
    errors,
    warnings,
    idle: records.length > 0 ? null : idle,
  };
}
