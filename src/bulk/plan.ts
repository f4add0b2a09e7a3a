/** Works out what each record would change. It touches nothing. */
import { randomUUID } from 'node:crypto';
import { describeObjection, SECRET_NAMES } from '../auth/fault-text.js';
import type { CredentialKind } from '../policy/rule.js';
import { strengthFaults } from '../policy/strength.js';
import type { Current, CurrentCredential, CurrentUser, UserColumns } from './current.js';
import { BadRow, type ImportedUser, type Place, type Reading, unlessBad } from './records.js';

export interface PlannedSecret {
  readonly kind: CredentialKind;
  readonly before: CurrentCredential;
  /** Undefined asks for a one-time PIN; null removes the secret. */
  readonly supplied: string | null | undefined;
  readonly mustChange: boolean;
  /** From a voicemail.conf, whose PINs stopped counting when they were first imported. */
  readonly adopted?: boolean;
  /** Filled in once every row is known to be good. */
  hash?: string;
}

export interface Plan extends Place {
  readonly id: string;
  readonly extension: string | null;
  /** The extension, with its context if another mailbox has it too. The database settles this, and a new user's alias. */
  mailbox: string | null;
  alias: string;
  /** For a new user, the further columns that only an insert sets. */
  readonly creation: {
    template: string;
    mailbox_context?: string;
    needs_enrollment?: boolean;
    mailbox_in_pbx?: boolean;
  } | null;
  /** Those that differ from the database's. */
  readonly columns: Partial<UserColumns>;
  /** Undefined when they stay as they are. */
  readonly alternates: readonly string[] | undefined;
  readonly fixesPin: boolean;
  secrets: PlannedSecret[];
}

export function planImport({ records, errors, warnings }: Reading, current: Current, permanent: boolean): Plan[] {
  const lines = new Map<string, number>();
  return records.flatMap((record) =>
    unlessBad(record, errors, () => {
      const warn = (message: string): void => void warnings.push({ file: record.file, line: record.line, message });
      const user = match(record, current);
      const key = user?.id ?? [record.extension, record.context ?? record.template].join('@').toLowerCase();
      if (lines.has(key)) throw new BadRow(`line ${lines.get(key)} is about the same user`);
      lines.set(key, record.line);
      return planRow(record, user, current, permanent, warn);
    }),
  );
}

const fullNameOf = ({ extension, mailbox_context }: CurrentUser): string => `${extension}@${mailbox_context}`;

function match({ extension, alias, context }: ImportedUser, current: Current): CurrentUser | undefined {
  const isInContext = (user: CurrentUser): boolean =>
    context === undefined || context.toLowerCase() === user.mailbox_context.toLowerCase();
  const named = alias === undefined ? undefined : current.byAlias.get(alias.toLowerCase());
  if (extension === undefined && !named) throw new BadRow('a new user needs an Extension');
  const found = (
    extension === undefined ? [named ?? []].flat() : (current.byExtension.get(extension.toLowerCase()) ?? [])
  ).filter(isInContext);
  // Messages stay in the spool under their number and context, so an import moves neither.
  if (named && !found.includes(named))
    throw new BadRow(
      `the alias ${named.alias} belongs to ${named.extension ? `extension ${fullNameOf(named)}` : 'a user with no extension'}`,
    );
  if (found.length > 1 && (!named || named.alias === named.extension))
    throw new BadRow(
      `several mailboxes have that extension, so name one of these: ${found.map(fullNameOf).sort().join(', ')}`,
    );
  return named ?? found[0];
}

/** In any letter case. Cisco's name for its default template stands for vmgate's. */
function templateNamed(written: string | undefined, { templates, defaultTemplate }: Current): string {
  if (written === undefined || templates.has(written)) return written ?? defaultTemplate;
  const found = [...templates.keys()].find((name) => name.toLowerCase() === written.toLowerCase());
  return found ?? (written.toLowerCase() === 'voicemailusertemplate' ? defaultTemplate : written);
}

function planRow(
  record: ImportedUser,
  user: CurrentUser | undefined,
  current: Current,
  permanent: boolean,
  warn: (message: string) => void,
): Plan {
  const template = templateNamed(record.template, current);
  const credentials = user?.credentials ?? current.templates.get(template);
  if (!credentials)
    throw new BadRow(
      `there is no template named ${template}; there are: ${[...current.templates.keys()].sort().join(', ')}`,
    );
  if (user && record.template && template !== user.template)
    warn('a template applies only to new users, so this one is ignored');

  const { extension, alias, firstName, lastName, email, pager, options, active, adopted } = record;
  const wanted = {
    extension: user ? undefined : extension,
    alias,
    first_name: firstName,
    last_name: lastName,
    email,
    pager,
    mailbox_options: options,
    active,
    voice_recognition: record.voiceRecognition,
  };
  const differing = Object.entries(wanted).filter(
    ([name, value]) =>
      value !== undefined && (user ? value !== user[name as keyof UserColumns] : value !== null && value !== ''),
  );
  const columns: Partial<UserColumns> = Object.fromEntries(differing);
  const after = { extension: null, first_name: '', last_name: '', alias: extension ?? '', ...user, ...columns };
  const alternates = [...new Set(record.alternates ?? user?.alternates ?? [])].sort();
  const numbers = [after.extension ?? [], alternates].flat().map((number) => number.replace('+', ''));
  const owner = { alias: after.alias, firstName: after.first_name, lastName: after.last_name, numbers };

  const planSecret = (kind: CredentialKind, supplied: string | null | undefined): PlannedSecret[] => {
    const before = credentials[kind];
    if (typeof supplied !== 'string') {
      const needed = supplied === null ? before.secret : kind === 'pin' && !before.secret && after.extension;
      return needed ? [{ kind, before, supplied, mustChange: true }] : [];
    }
    if (kind === 'password' && user?.directory)
      throw new BadRow(`the password is refused: ${describeObjection({ is: 'managed', by: 'directory' })}`);
    const [fault, ...others] = strengthFaults(kind, supplied, owner, before.rule);
    if (fault && !adopted && !record.pinInUse) {
      const why = describeObjection({ is: 'rejected', faults: [fault, ...others], minLength: before.rule.minLength });
      throw new BadRow(`the ${SECRET_NAMES[kind]} is refused: ${why}`);
    }
    if (fault && adopted?.pinIsFixed)
      warn(`mailbox ${extension}: its PIN is weak and its user cannot change it; use "vmgate pin set"`);
    return [
      {
        kind,
        before,
        supplied,
        adopted: Boolean(adopted),
        mustChange: adopted
          ? (Boolean(fault) || supplied === after.extension) && !adopted.pinIsFixed
          : !permanent || Boolean(fault),
      },
    ];
  };

  return {
    file: record.file,
    line: record.line,
    id: user?.id ?? randomUUID(),
    extension: after.extension,
    mailbox: after.extension,
    alias: after.alias,
    creation: user
      ? null
      : {
          template,
          mailbox_context: record.context,
          needs_enrollment: adopted && Boolean(adopted.enrolls),
          mailbox_in_pbx: adopted?.inPbx,
        },
    columns,
    alternates: alternates.join() === (user?.alternates ?? []).toSorted().join() ? undefined : alternates,
    fixesPin: !user && Boolean(adopted?.pinIsFixed),
    secrets: [...planSecret('pin', record.pin), ...planSecret('password', record.password)],
  };
}

/** What a plan changes, in words that hold no secret. Empty when it changes nothing. */
export function changesOf({ columns, alternates, secrets }: Plan): string[] {
  const secretWords = secrets.map(({ kind, supplied, mustChange }) => {
    if (typeof supplied !== 'string') return supplied === null ? `${kind} removed` : 'one-time pin';
    return mustChange ? `${kind} (must be changed)` : kind;
  });
  return [...Object.keys(columns), ...(alternates ? ['alternate_extensions'] : []), ...secretWords];
}
