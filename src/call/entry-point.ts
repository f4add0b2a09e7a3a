/** How the dialplan sent a call to vmgate, and what it asked for. */

/** A stand-in for one of `app_voicemail`'s two applications, with that application's arguments. */
export interface DropIn {
  readonly is: 'voicemailmain' | 'authenticate';
  /** Null if the caller is to key one. */
  readonly mailbox: string | null;
  readonly context: string | null;
  /** Goes before the mailbox that the caller keys: `VoiceMailMain`'s option `p`. */
  readonly prefix: string;
  /** The dialplan vouches for the caller: `VoiceMailMain`'s option `s`. */
  readonly vouched: boolean;
  /** The first question is not spoken: `VMAuthenticate`'s option `s`, which never skips the PIN. */
  readonly silent: boolean;
  /** The dialplan has an extension `a`, where `*` leads. */
  readonly hasStarExit: boolean;
}

export type EntryPoint = { readonly is: 'login' } | DropIn;

/** Reads what `vmgate-dialplan.conf` passes to `Stasis`, as `app_voicemail` would read its own arguments. */
export function readEntryPoint([is, starExit, count, first = '', second = '']: readonly string[]): EntryPoint {
  if (is !== 'voicemailmain' && is !== 'authenticate') return { is: 'login' };
  // Arguments past the count are a macro's, showing through.
  const written = Number(count) > 0 ? first : '';
  const hasOptions = Number(count) > 1;
  // Without a second argument, VoiceMailMain takes its options from the front of the first.
  const leading = is === 'voicemailmain' && !hasOptions ? (/^[sp]*/.exec(written)?.[0] ?? '') : '';
  const options = hasOptions && /^[\w()+-]*$/.test(second) ? second.replace(/\(.*?\)/g, '') : leading;
  const [, mailbox = '', context = ''] = /^([^@]*)@?(.*)$/s.exec(written.slice(leading.length)) ?? [];

  const isPrefix = is === 'voicemailmain' && options.includes('p');
  return {
    is,
    mailbox: isPrefix ? null : mailbox || null,
    context: context || null,
    prefix: isPrefix ? mailbox : '',
    vouched: is === 'voicemailmain' && options.includes('s'),
    silent: is === 'authenticate' && options.includes('s'),
    hasStarExit: starExit === '1',
  };
}

/**
 * Dialplans pass on the caller's number, or what was dialled, and a SIP caller can make either `s2001` or `2001,s`.
 * That is the caller vouching, not the dialplan.
 */
export const couldHaveVouched = ({ mailbox }: DropIn, fromCaller: string): boolean =>
  fromCaller.includes(',') || fromCaller.includes(`s${mailbox}`);
