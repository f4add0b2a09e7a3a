/** Finds `VoiceMailMain` and `VMAuthenticate` in a priority, and writes what replaces them, or puts them back. */
import type { Splice } from './ini-line.js';

const STAND_INS: Readonly<Record<string, string>> = {
  VoiceMailMain: 'vmgate-voicemailmain',
  VMAuthenticate: 'vmgate-authenticate',
};

/** An application, as it is written within a priority. */
export interface AppCall {
  /** In lower case. */
  readonly app: string;
  readonly args: string;
  readonly start: number;
  readonly argsAt: number;
  readonly end: number;
  /** `ExecIf`'s old form, `App,args`. */
  readonly isBare?: boolean;
}

/** The first `wanted` that is outside all brackets and quotation marks; -1 if there is none. */
function topLevel(text: string, wanted: string): number {
  for (let at = 0, depth = 0, quoted = false; at < text.length; at++) {
    const character = text.charAt(at);
    if (character === '\\') at++;
    else if (character === '"') quoted = !quoted;
    else if ('([{'.includes(character) && !quoted) depth++;
    else if (')]}'.includes(character) && !quoted) depth = Math.max(0, depth - 1);
    else if (character === wanted && depth === 0 && !quoted) return at;
  }
  return -1;
}

/** The application itself, and those that it runs: `ExecIf` and its kin name another in their arguments. */
export function appCallsIn(text: string, start: number = 0): AppCall[] {
  const open = text.indexOf('(');
  const close = text.lastIndexOf(')');
  const args = open < 0 ? '' : text.slice(open + 1, close > open ? close : undefined);
  const argsAt = start + (open < 0 ? text.length : open + 1);
  const end = close > open && open >= 0 ? start + close + 1 : start + text.length;
  const call = { app: (open < 0 ? text : text.slice(0, open)).toLowerCase(), args, start, argsAt, end };
  return [call, ...calledBy(call)];
}

function calledBy({ app, args, argsAt }: AppCall): AppCall[] {
  if (app === 'exec' || app === 'tryexec') return appCallsIn(args, argsAt);
  if (app !== 'execif' && app !== 'execiftime') return [];
  const question = topLevel(args, '?');
  if (question < 0) return app === 'execif' ? oldForm(args, argsAt) : [];
  const branches = args.slice(question + 1);
  const at = argsAt + question + 1;
  const colon = app === 'execif' ? topLevel(branches, ':') : -1;
  if (colon < 0) return appCallsIn(branches, at);
  return [...appCallsIn(branches.slice(0, colon), at), ...appCallsIn(branches.slice(colon + 1), at + colon + 1)];
}

function oldForm(text: string, offset: number): AppCall[] {
  const start = topLevel(text, ',') + 1;
  const [, app = '', args = ''] = /^([^,]*),?(.*)$/s.exec(text.slice(start)) ?? [];
  const end = offset + text.length;
  return start > 0
    ? [{ app: app.toLowerCase(), args, start: offset + start, argsAt: end - args.length, end, isBare: true }]
    : [];
}

const standInFor = (app: string): string | undefined =>
  Object.entries(STAND_INS).find(([name]) => name.toLowerCase() === app)?.[1];

export const signInCallsIn = (text: string): AppCall[] => appCallsIn(text).filter(({ app }) => standInFor(app));

export const gosubFor = (app: string, args: string): string => `Gosub(${standInFor(app.toLowerCase())},s,1(${args}))`;

/** `VoiceMailMain` takes its options after a comma, or else from the front of the mailbox. */
function optionsOf({ args }: AppCall): { options: string; at: number; areLeading: boolean } {
  const comma = topLevel(args, ',');
  if (comma >= 0) return { options: args.slice(comma + 1), at: comma + 1, areLeading: false };
  return { options: /^[sp]*/.exec(args)?.[0] ?? '', at: 0, areLeading: true };
}

/** An `s` that is not within the brackets of another option. */
const OPTION_S = /s(?![^(]*\))/g;
const hasVariable = (options: string): boolean => /\$[{[]/.test(options.replace(/\w\([^()]*\)/g, ''));

/** Whether it opens a mailbox without a PIN, or may, as its options come from a variable. */
export function skipsPin(call: AppCall): boolean {
  const { options } = optionsOf(call);
  return call.app === 'voicemailmain' && (hasVariable(options) || options.search(OPTION_S) >= 0);
}

/** The changes that make a call go through vmgate. They leave its arguments alone, unless option `s` is to go. */
export function throughVmgate(call: AppCall, requirePin: boolean): Splice[] {
  const { start, argsAt, end, args, isBare } = call;
  const target = `${standInFor(call.app)},s,1(`;
  const opening = isBare ? `Gosub,${target}` : `Gosub(${target}`;
  const closing = isBare ? ')' : '))';
  if (args === '') return [{ start, end, text: opening + closing }];
  return [
    { start, end: argsAt, text: opening },
    ...(requirePin && skipsPin(call) ? [withoutOptionS(call)] : []),
    { start: argsAt + args.length, end, text: closing },
  ];
}

function withoutOptionS(call: AppCall): Splice {
  const { options, at, areLeading } = optionsOf(call);
  const start = call.argsAt + at;
  const text = hasVariable(options) ? `\${FILTER(A-Za-rt-z0-9()\\-,${options})}` : options.replace(OPTION_S, '');
  // Without its comma, a mailbox that begins with s would be read as that option.
  const keepsComma = areLeading || text !== '' || !/^[\d@]/.test(call.args);
  return { start: keepsComma ? start : start - 1, end: start + options.length, text };
}

/** The changes that make a priority's calls to vmgate into calls to `app_voicemail` again. */
export const withoutVmgate = (text: string): Splice[] =>
  appCallsIn(text).flatMap(({ app, args, start, argsAt, end, isBare }) => {
    const [, context, inner = ''] = /^([\w-]+),s,1(?:\((.*)\))?$/s.exec(args) ?? [];
    const name = Object.keys(STAND_INS).find((each) => STAND_INS[each] === context);
    if (app !== 'gosub' || !name) return [];
    const opening = isBare ? `${name},` : `${name}(`;
    const closing = isBare ? '' : ')';
    if (inner === '') return [{ start, end, text: opening + closing }];
    const innerEnd = argsAt + args.length - 1;
    return [
      { start, end: innerEnd - inner.length, text: opening },
      { start: innerEnd, end, text: closing },
    ];
  });
