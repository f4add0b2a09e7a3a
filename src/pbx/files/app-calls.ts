/** The applications that a priority runs. */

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
  /** `TryExec` runs it, so the call goes on if it fails. */
  readonly isTried?: boolean;
}

/** The first `wanted` that is outside all brackets and quotation marks; -1 if there is none. */
export function topLevel(text: string, wanted: string): number {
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
  if (app === 'exec') return appCallsIn(args, argsAt);
  if (app === 'tryexec') return appCallsIn(args, argsAt).map((call) => ({ ...call, isTried: true }));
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
