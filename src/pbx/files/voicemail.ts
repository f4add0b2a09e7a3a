/** The mailboxes that `app_voicemail` loads from `voicemail.conf`, `users.conf` and each `secret.conf`. */
import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { nameOf } from '../../call/line.js';
import { SETUP_SETTINGS } from '../../call/voicemail-settings.js';
import { Ini, type IniEntry, isTrue, type ReadText, type Section, valueIn } from './ini.js';
import { isDiallable, isPlaceholder } from './placeholder-pin.js';
import { at, noRemarks, type Place, type Remarks } from './remarks.js';

export type MailboxOption = readonly [name: string, value: string];

export interface SiteMailbox extends Place {
  readonly extension: string;
  readonly context: string;
  /** The one that Asterisk checks, with its dash if it has one. Null if it is in a `secret.conf` that cannot be read. */
  readonly password: string | null;
  readonly name: string;
  readonly email: string;
  readonly pager: string;
  readonly options: readonly MailboxOption[];
  readonly secretFile: string;
  /** Asterisk looks for its PIN in `secretFile` first. */
  readonly isSpooled: boolean;
  /** The one in its definition. */
  readonly written: string;
  /** Its line in `voicemail.conf`, or its section in `users.conf`. Null for a row of a realtime table. */
  readonly definition: IniEntry | Section | null;
  /** The same mailbox, defined earlier. Asterisk ignores this one. */
  readonly shadowedBy?: SiteMailbox;
  /** `users.conf` made it for a phone whose real mailbox is in another context, and nobody could key its PIN. */
  readonly isSpare?: boolean;
}

export interface Voicemail {
  readonly ini: Ini;
  /** `users.conf`, where that was read. */
  readonly users: Ini | null;
  readonly mailboxes: readonly SiteMailbox[];
}

/** What a mailbox can set for itself. */
export const MAILBOX_OPTIONS: ReadonlySet<string> = new Set([
  ...['alias', 'attach', 'attachfmt', 'backupdeleted', 'callback', 'delete', 'deletevoicemail', 'dialout', 'emailbody'],
  ...[
    'emailsubject',
    'envelope',
    'exitcontext',
    'forcegreetings',
    'forcename',
    'hidefromdir',
    'language',
    'leaveurgent',
  ],
  ...['locale', 'maxmessage', 'maxmsg', 'maxsecs', 'messagewrap', 'minsecs', 'moveheard', 'nextaftercmd', 'operator'],
  ...['passwordlocation', 'review', 'saycid', 'sayduration', 'saydurationm', 'sendvoicemail', 'serveremail'],
  ...['tempgreetwarn', 'tz', 'volgain'],
]);
/** The settings of `[general]` whose values are numbers, and so look like PINs. */
const NUMERIC_SETTING =
  /^(max|min)(msg|secs|message|greet|silence|logins|password)$|^(skipms|silencethreshold|pollfreq)$/i;
const EXAMPLES: Readonly<Record<string, string>> = { 'Example Mailbox': '4242', 'Company2 User': '5678' };

/** One of the two that Asterisk's sample file has, as it came. */
export const isExample = ({ extension, name, password }: SiteMailbox): boolean =>
  extension === '1234' &&
  Object.hasOwn(EXAMPLES, name) &&
  (password === EXAMPLES[name] || isPlaceholder(password ?? ''));

export const parseOptions = (text: string): MailboxOption[] =>
  [...text.matchAll(/([^|=]+)=([^|]*)/g)].map(([, name = '', value = '']) => [name.trim().toLowerCase(), value.trim()]);

/** The mailbox's own value of an option, or else the one in `[general]`. */
export const optionOf = (ini: Ini, options: readonly MailboxOption[], name: string): string =>
  options.findLast(([each]) => each === name)?.[1] ?? ini.value('general', name) ?? '';

/** This is how `app_voicemail` marks a mailbox that has yet to be set up. */
export const isUnused = (ini: Ini, { extension, options }: SiteMailbox, pin: string | undefined): boolean =>
  pin === extension && SETUP_SETTINGS.some((name) => isTrue(optionOf(ini, options, name)));

const isLine = (definition: SiteMailbox['definition']): boolean => definition !== null && 'value' in definition;

type Written = Omit<SiteMailbox, 'secretFile' | 'isSpooled' | 'written' | 'shadowedBy'> & { readonly password: string };

/** `spool` is where the `secret.conf` files are, if not where `asterisk.conf` says. */
export function readVoicemail(file: string, read: ReadText, remarks: Remarks = noRemarks(), spool?: string): Voicemail {
  const isUsersConf = basename(file) === 'users.conf';
  const beside = (name: string): Ini => Ini.optional(join(dirname(file), name), read, remarks);
  const ini = isUsersConf ? beside('voicemail.conf') : new Ini(file, read, remarks);
  const users = isUsersConf || basename(file) === 'voicemail.conf' ? beside('users.conf') : null;
  const written = [
    // Asterisk loads these first, so they win.
    ...(users ? usersIn(users, ini, remarks) : []),
    ...(isUsersConf ? [] : mailboxesIn(ini, remarks)),
  ];

  const directories = Ini.optional(join(dirname(file), 'asterisk.conf'), read);
  const folder = join(spool ?? directories.value('directories', 'astspooldir') ?? '/var/spool/asterisk', 'voicemail');
  const searchesContexts = isTrue(ini.value('general', 'searchcontexts'));
  const general = ini.value('general', 'passwordlocation');
  const seen = new Map<string, SiteMailbox>();
  const mailboxes = written.map((each): SiteMailbox => {
    const secretFile = join(folder, each.context, each.extension, 'secret.conf');
    const location = each.options.findLast(([name]) => name === 'passwordlocation')?.[1] ?? general;
    const isSpooled = location?.toLowerCase() === 'spooldir';
    const password = isSpooled ? spooled(folder, secretFile, read, each.password) : each.password;
    const key = (searchesContexts ? each.extension : nameOf(each)).toLowerCase();
    // An object that begins with a spread and is then added to costs V8 several times the work and the memory.
    const mailbox = { secretFile, isSpooled, written: each.password, shadowedBy: seen.get(key), ...each, password };
    if (!mailbox.shadowedBy) seen.set(key, mailbox);
    return mailbox;
  });
  const own = new Set(mailboxes.flatMap((each) => (isLine(each.definition) && !each.shadowedBy ? each.extension : [])));
  const isSpare = ({ definition, extension, password }: SiteMailbox): boolean =>
    !isLine(definition) &&
    own.has(extension) &&
    password !== null &&
    !isDiallable(password) &&
    !isPlaceholder(password);
  return { ini, users, mailboxes: mailboxes.map((each) => (isSpare(each) ? { ...each, isSpare: true } : each)) };
}

function mailboxesIn(ini: Ini, { warnings }: Remarks): Written[] {
  const notContexts = ['general', 'zonemessages', ini.value('general', 'aliasescontext')?.toLowerCase()];
  const sections = ini.sections.filter(({ name }) => !notContexts.includes(name.toLowerCase()));
  return sections.flatMap(({ name: context, entries }) =>
    entries.flatMap((entry) => {
      const { file, line, name: extension, value } = entry;
      const warn = (message: string): void => void warnings.push({ file, line, message });
      const [password = '', name = '', email = '', pager = '', ...rest] = value.split(',').map((field) => field.trim());
      const why = whyNoMailbox(entry, password, context);
      if (why) {
        warn(why);
        return [];
      }
      const options = rest.join(',');
      if (options.startsWith(',') && options.includes('='))
        warn(`mailbox ${extension}: there is a stray comma before its options, so Asterisk ignores the first of them`);
      const fields = { extension, context, password, name, email, pager };
      return [{ file, line, ...fields, options: parseOptions(options.replace(/^[,\s]+/, '')), definition: entry }];
    }),
  );
}

/** Asterisk takes any line in a context for a mailbox, even one that nobody could sign in to. */
function whyNoMailbox({ name, value }: IniEntry, password: string, context: string): string | null {
  if (/^\d+$/.test(name)) return null;
  if (name.includes('@') && /^[^,]+@[^,]+$/.test(value))
    return `${name} is an alias, not a mailbox, so it is skipped; for Asterisk to use it, set aliasescontext = ${context}`;
  const isSetting = !value.includes(',') && (MAILBOX_OPTIONS.has(name.toLowerCase()) || NUMERIC_SETTING.test(name));
  if (!isSetting && /^-|^\d*$/.test(password) && value !== '') return null;
  return `${name} is skipped: it has no number and no PIN, and may be a setting that belongs above [${context}]`;
}

function usersIn(users: Ini, voicemail: Ini, { warnings }: Remarks): Written[] {
  const context = voicemail.value('general', 'userscontext') ?? 'default';
  const byDefault = users.value('general', 'hasvoicemail');
  return users.sections.flatMap((section) => {
    const { file, line, name: extension } = section;
    if (extension.toLowerCase() === 'general' || !isTrue(valueIn(section, 'hasvoicemail') ?? byDefault)) return [];
    const given = section.entries.map(({ name, value }): MailboxOption => [name.toLowerCase(), value]);
    const last = (name: string): string => given.findLast(([each]) => each === name)?.[1] ?? '';
    // Without a vmsecret, the phone's own secret is the PIN.
    const password =
      last('vmsecret') || (given.find(([name, value]) => /^(secret|password)$/.test(name) && value)?.[1] ?? '');
    if (!/^\d+$/.test(extension) && !/^-|^\d+$/.test(password)) {
      warnings.push({ file, line, message: `${extension} is skipped: it has no number and no PIN` });
      return [];
    }
    const fields = { extension, context, password, name: last('fullname'), email: last('email'), pager: last('pager') };
    return [
      { file, line, ...fields, options: given.filter(([name]) => MAILBOX_OPTIONS.has(name)), definition: section },
    ];
  });
}

/** A PIN that its user has changed is here, and the one in `voicemail.conf` is then stale. */
function spooled(folder: string, file: string, read: ReadText, written: string): string | null {
  try {
    if (!existsSync(folder)) return null;
    return (statSync(file, { throwIfNoEntry: false }) && new Ini(file, read).value('general', 'password')) ?? written;
  } catch {
    return null;
  }
}

/** Null if it is to have a user. */
export function whySkipped(mailbox: SiteMailbox): string | null {
  const { extension, shadowedBy } = mailbox;
  if (isExample(mailbox))
    return `mailbox ${nameOf(mailbox)} is the example in Asterisk's sample file, so it is skipped`;
  if (mailbox.isSpare)
    return `mailbox ${nameOf(mailbox)} is skipped: it has no PIN that can be keyed, and ${extension} is in voicemail.conf too`;
  return shadowedBy
    ? `mailbox ${extension} is already at ${at(shadowedBy)}; this one is skipped, as Asterisk skips it`
    : null;
}
