import { existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { AsteriskIni, type Entry } from './asterisk-ini.js';
import { readInput } from './input-file.js';
import {
  BadRow,
  MAX_ROWS,
  type Reading,
  type Remark,
  splitName,
  tooManyRows,
  type UserRecord,
  unlessBad,
} from './records.js';

/** Options that dial out, or that hold a secret. */
const DROPPED_OPTIONS = /^(dialout|callback|options|imappassword|imapsecret|secret|password|vmsecret)$/;

interface Site {
  readonly spool: string;
  readonly passwordLocation: string | undefined;
  readonly warnings: Remark[];
}

/** Reads the mailboxes of a `voicemail.conf`. `spool` is where `secret.conf` files are, if not where `asterisk.conf` says. */
export function readVoicemailConf(file: string, text: string, warnings: Remark[], spool?: string): Reading {
  const errors: Remark[] = [];
  const ini = new AsteriskIni(file, text, { errors, warnings });
  const site = {
    spool: spool ?? spoolBeside(file),
    passwordLocation: ini.value('general', 'passwordlocation'),
    warnings,
  };
  const notContexts = ['general', 'zonemessages', ini.value('general', 'aliasescontext')?.toLowerCase()];
  const mailboxes = ini.sections
    .filter(({ name }) => !notContexts.includes(name.toLowerCase()))
    .flatMap(({ name: context, entries }) => entries.map((entry) => ({ context, entry })));
  if (mailboxes.length > MAX_ROWS) throw tooManyRows(file);

  const seen = new Map<string, (typeof mailboxes)[number]>();
  const records = mailboxes.flatMap((mailbox) => {
    const { context, entry } = mailbox;
    const place = { file: entry.file, line: entry.line };
    const first = seen.get(entry.name);
    if (!first) {
      seen.set(entry.name, mailbox);
      return unlessBad(place, errors, () => recordOf(entry, context, site));
    }
    const where = `${first.entry.file}:${first.entry.line}`;
    if (first.context.toLowerCase() === context.toLowerCase()) {
      warnings.push({
        ...place,
        message: `mailbox ${entry.name} is already at ${where}; this one is skipped, as Asterisk skips it`,
      });
    } else {
      const message = `mailbox ${entry.name} is in both ${first.context} (${where}) and ${context}; a number has one user, so renumber one`;
      errors.push({ ...place, message });
    }
    return [];
  });
  return { records, errors, warnings };
}

function recordOf({ file, line, name: extension, value }: Entry, context: string, site: Site): UserRecord {
  if (!/^\d+$/.test(extension)) throw new BadRow('the mailbox is not a number, so it cannot be keyed');
  const warn = (message: string): void =>
    void site.warnings.push({ file, line, message: `mailbox ${extension}: ${message}` });
  const [written = '', name = '', email = '', pager = '', ...rest] = value.split(',').map((field) => field.trim());

  const given = [...rest.join(',').matchAll(/([^|=]+)=([^|]*)/g)].map(([, key = '', setting = '']) => ({
    key: key.trim().toLowerCase(),
    setting: setting.trim(),
  }));
  const location = given.findLast(({ key }) => key === 'passwordlocation')?.setting ?? site.passwordLocation;
  const inSpool = location?.toLowerCase() === 'spooldir';
  for (const { key, setting } of given)
    if (setting && DROPPED_OPTIONS.test(key)) warn(`the option ${key} is not carried over`);
  const options = given.filter(({ key }) => key !== 'passwordlocation' && !DROPPED_OPTIONS.test(key));

  const password = (inSpool ? spooledPassword(site.spool, context, extension) : undefined) ?? written;
  const pin = password.replace(/^-/, '');
  const usable = /^\d{1,64}$/.test(pin);
  if (pin && !usable) warn('its PIN is not 1 to 64 digits, so it is not imported');
  // Asterisk hands a bare name to the local mailer.
  const addresses = (list: string): string | null =>
    list
      .split('|')
      .map((each) => each.trim())
      .filter(Boolean)
      .map((each) => (each.includes('@') ? each : `${each}@localhost`))
      .join('|') || null;

  return {
    file,
    line,
    extension,
    context,
    ...splitName(name.normalize('NFC')),
    email: addresses(email),
    pager: addresses(pager),
    options: options.map(({ key, setting }) => `${key}=${setting}`).join('|'),
    pin: usable ? pin : undefined,
    adopted: { pinIsFixed: usable && password.startsWith('-') },
  };
}

/** A PIN that its user has changed is here, and the one in `voicemail.conf` is then stale. */
function spooledPassword(spool: string, context: string, extension: string): string | undefined {
  const file = join(spool, 'voicemail', context, extension, 'secret.conf');
  try {
    statSync(join(spool, 'voicemail'));
    return statSync(file, { throwIfNoEntry: false }) && valueIn(file, 'general', 'password');
  } catch {
    throw new BadRow(`its PIN is kept in ${file}, which cannot be read; give Asterisk's spool folder with --spool`);
  }
}

function spoolBeside(file: string): string {
  const main = join(dirname(file), 'asterisk.conf');
  return (existsSync(main) && valueIn(main, 'directories', 'astspooldir')) || '/var/spool/asterisk';
}

const valueIn = (file: string, section: string, name: string): string | undefined =>
  new AsteriskIni(file, readInput(file, []), { errors: [], warnings: [] }).value(section, name);
