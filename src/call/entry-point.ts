/** How the dialplan sent a call to vmgate, and what it asked for. */

/** A stand-in for one of `app_voicemail`'s two applications, with that application's arguments. */
export interface DropIn {
  readonly is: 'voicemailmain' | 'authenticate';
  /** Null if the caller is to key one. */
  readonly mailbox: string | null;
  readonly context: string | null;
  /** The arguments are not a mailbox and its context, so they stand for a mailbox that does not exist. */
  readonly isMalformed: boolean;
  /** Goes before the mailbox that the caller keys: `VoiceMailMain`'s option `p`. */
  readonly prefix: string;
  /** The dialplan vouches for the caller: `VoiceMailMain`'s option `s`. */
  readonly vouched: boolean;
  /** The first question is not spoken: `VMAuthenticate`'s option `s`, which never skips the PIN. */
  readonly silent: boolean;
  /** The options that `VoiceMailMain` itself is to be given. */
  readonly mailboxOptions: string;
  /** The dialplan has an extension `a`, where `*` leads. */
  readonly hasStarExit: boolean;
}

export interface Login {
  readonly is: 'login';
  /** Null if a mailbox in any context will do. */
  readonly context: string | null;
}

export type EntryPoint = Login | DropIn;

/** A `Gosub` to a drop-in, with its variables expanded. Any part of it may be a caller's text. */
export interface Gosub {
  /** The extension that it called, which says how its arguments are laid out. */
  readonly form: string;
  readonly args: readonly string[];
}

const MAX_LENGTH = 160;
const OPTION = /[A-Za-z](?:\([\w+-]*\))?/g;
const OPTIONS = new RegExp(`^(?: |${OPTION.source})*$`);

/** Whether a mailbox or a context could be called this. */
export const isName = (text: string): boolean => /^[\w+][\w.+-]{0,79}$/.test(text);

export const lettersOf = (options: string): string => options.replace(/\(.*?\)| /g, '');

/** Reads what `vmgate-dialplan.conf` passes to `Stasis`. A drop-in opens nothing until `readArguments` has filled it in. */
export function readEntryPoint([is, ...rest]: readonly string[]): EntryPoint {
  return is === 'voicemailmain' || is === 'authenticate'
    ? malformed({ is, hasStarExit: rest[0] === '1' })
    : { is: 'login', context: rest.join() || null };
}

const malformed = ({ is, hasStarExit }: Pick<DropIn, 'is' | 'hasStarExit'>): DropIn => ({
  ...{ is, hasStarExit, mailbox: null, context: null, isMalformed: true },
  ...{ prefix: '', vouched: false, silent: false, mailboxOptions: '' },
});

const putsOptionsFirst = ({ form }: Gosub): boolean => form === 'options' || form === 'try';

/** The mailbox and the options that a `Gosub` seems to give. Null if it gives anything else. */
export function splitArguments(is: DropIn['is'], gosub: Gosub): { target: string; options: string } | null {
  const [first = '', second] = gosub.args;
  // Without a second argument, VoiceMailMain takes its options from the front of the first. The form `mailbox` has none.
  const leading =
    is === 'voicemailmain' && second === undefined && gosub.form !== 'mailbox' ? (/^[sp]*/.exec(first)?.[0] ?? '') : '';
  const [target, options] = putsOptionsFirst(gosub)
    ? [second ?? '', first]
    : [first.slice(leading.length), second ?? leading];
  // A comma that Gosub did not split at is one of the administrator's, which a caller's bracket has swallowed.
  const isWhole = gosub.args.length <= 2 && !target.includes(',') && target.length + options.length <= MAX_LENGTH;
  return isWhole && OPTIONS.test(options) ? { target: target.replace(/^"(.*)"$/, '$1'), options } : null;
}

/**
 * Options count only if they are the administrator's own text. They are if they come first, as nothing that follows can
 * change them. Otherwise they must be `written`: those that the line has when no call fills in its variables.
 */
export function readArguments(dropIn: DropIn, gosub: Gosub, written: string = ''): DropIn {
  const { is, hasStarExit } = dropIn;
  const given = splitArguments(is, gosub);
  if (!given) return malformed(dropIn);
  const at = given.target.lastIndexOf('@');
  const [name, context] = at < 0 ? [given.target, ''] : [given.target.slice(0, at), given.target.slice(at + 1)];
  if (context !== '' && !isName(context)) return malformed(dropIn);

  const isAsWritten = putsOptionsFirst(gosub) || lettersOf(given.options) === lettersOf(written);
  const options: string[] = (isAsWritten ? given.options : written).match(OPTION) ?? [];
  const has = (letter: string): boolean => lettersOf(options.join('')).includes(letter);
  const isMain = is === 'voicemailmain';
  const isPrefix = isMain && has('p');
  return {
    ...{ is, hasStarExit, isMalformed: false },
    mailbox: isPrefix ? null : name || null,
    context: context || null,
    prefix: isPrefix ? name : '',
    vouched: isMain && isAsWritten && has('s') && isName(name),
    silent: !isMain && has('s'),
    mailboxOptions: isMain ? options.filter((option) => /^[agr]/.test(option)).join('') : '',
  };
}
