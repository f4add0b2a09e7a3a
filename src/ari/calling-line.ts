/** Reads the arguments of the dialplan line that called a drop-in. */
import { type DropIn, lettersOf, readArguments, splitArguments } from '../call/entry-point.js';
import type { Channel } from './channel.js';

/** The value of a dialplan function on a new channel, which has nothing of any caller's. Null if it has none. */
export type EvaluateApart = (expression: string) => Promise<string | null>;

/** An expression for the `Gosub` that a call is in, a line for each part. Asterisk parses none of what it expands to. */
export const FRAME = ['VMGATE_FORM', 'ARGC', 'ARG1', 'ARG2'].map((name) => `\${${name}}`).join('\n');

/** `frame` is the value of `FRAME`. */
export async function readCallingLine(
  dropIn: DropIn,
  frame: string,
  channel: Pick<Channel, 'evaluate' | 'log'>,
  evaluateApart: EvaluateApart,
): Promise<DropIn> {
  const [form, count, ...values] = frame.split('\n');
  if (values.length !== 2) return dropIn;
  // Arguments past the count are a macro's, showing through. An older vmgate-dialplan.conf has the extension s alone.
  const gosub = { form: form || 's', args: Array.from({ length: Number(count) }, (_, index) => values[index] ?? '') };
  const seeming = lettersOf(splitArguments(dropIn.is, gosub)?.options ?? '');
  if (seeming === '' || (gosub.form !== 's' && gosub.form !== 'mailbox')) return readArguments(dropIn, gosub);

  const place = (await channel.evaluate('STACK_PEEK(1,l)')) ?? '';
  const written = gosub.form === 's' ? await writtenOptions(dropIn.is, place, evaluateApart) : '';
  if (lettersOf(written) !== seeming)
    channel.log.warn(
      { context: place.split(',')[0], options: seeming },
      'options are ignored, as they cannot be seen in the text of the line; if they are yours, run "vmgate doctor"',
    );
  return readArguments(dropIn, gosub, written);
}

/**
 * Whether a line's options can be told from its extension, which a caller may have chosen. That is the one variable
 * that is still filled in when the line is read apart from the call.
 */
export const isApartFrom = (options: string, extension: string): boolean =>
  extension === 's' || ![...lettersOf(options)].some((letter) => extension.includes(letter));

/** The options of the line at `place` when no call fills in its variables. None if it cannot be read, or has two such calls. */
async function writtenOptions(is: DropIn['is'], place: string, evaluateApart: EvaluateApart): Promise<string> {
  const extension = /^[\w.-]+,([\w*#+.-]+),\d+$/.exec(place)?.[1];
  const line = extension && (await evaluateApart(`EVAL_EXTEN(${place})`));
  const [call, another] = (line || '').matchAll(new RegExp(`vmgate-${is},s,1\\(((?:[^()]|\\([^()]*\\))*)\\)`, 'g'));
  if (!extension || !call || another) return '';
  const options = splitArguments(is, { form: 's', args: call[1]?.split(',') ?? [] })?.options ?? '';
  return isApartFrom(options, extension) ? options : '';
}
