/** Finds the sign-ins in a priority, and rewrites each to go through vmgate, or to go back to `app_voicemail`. */
import { type AppCall, appCallsIn, topLevel } from './app-calls.js';
import { type Splice, spliced } from './ini-line.js';

const CONTEXTS = { VoiceMailMain: 'vmgate-voicemailmain', VMAuthenticate: 'vmgate-authenticate' } as const;
type Application = keyof typeof CONTEXTS;
const APPLICATIONS = Object.keys(CONTEXTS) as Application[];

/** `direct` is the application itself. The others are the extensions of its stand-in. */
type Form = 'direct' | 's' | 'mailbox' | 'options' | 'try';

/** `VoiceMailMain`, `VMAuthenticate` or a `Gosub` to the stand-in for one, with its variables not yet expanded. */
export interface SignIn extends AppCall {
  readonly application: Application;
  readonly form: Form;
  readonly mailbox: string;
  readonly mailboxAt: number;
  readonly options: string;
}

export const signInsIn = (text: string): SignIn[] => appCallsIn(text).flatMap((call) => asSignIn(call) ?? []);

/** The context that stands in for an application, however its name is written. */
export const contextFor = (application: string): string =>
  /^voicemailmain$/i.test(application) ? CONTEXTS.VoiceMailMain : CONTEXTS.VMAuthenticate;

export const isDirect = ({ form }: SignIn): boolean => form === 'direct';

function asSignIn(call: AppCall): SignIn | null {
  const direct = APPLICATIONS.find((name) => name.toLowerCase() === call.app);
  if (direct)
    return { ...call, application: direct, form: 'direct', ...split(direct, 'direct', call.args, call.argsAt) };
  const [, context, extension, args] = /^([\w-]+),(s|mailbox|options|try),1(?:\((.*)\))?$/s.exec(call.args) ?? [];
  const application = APPLICATIONS.find((name) => CONTEXTS[name] === context);
  if (call.app !== 'gosub' || !application) return null;
  const form = extension as Form;
  const argsAt = call.argsAt + call.args.length - (args === undefined ? 0 : args.length + 1);
  return { ...call, application, form, ...split(application, form, args ?? '', argsAt) };
}

function split(
  application: Application,
  form: Form,
  args: string,
  at: number,
): Pick<SignIn, 'mailbox' | 'mailboxAt' | 'options'> {
  const comma = topLevel(args, ',');
  const [first, second] = comma < 0 ? [args, ''] : [args.slice(0, comma), args.slice(comma + 1)];
  if (form === 'options' || form === 'try')
    return { options: first, mailbox: second, mailboxAt: at + args.length - second.length };
  // Without a second argument, VoiceMailMain takes its options from the front of the first.
  const leading =
    comma < 0 && application === 'VoiceMailMain' && form !== 'mailbox' ? (/^[sp]*/.exec(args)?.[0] ?? '') : '';
  return { options: leading + second, mailbox: first.slice(leading.length), mailboxAt: at + leading.length };
}

export const hasVariable = (text: string): boolean => /\$[{[]/.test(text);
/** An option's value, as in `g(3)`. */
const VALUE = /(?<=(?:^|[^{\w])[a-z]+)\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)/g;

/** Whether a variable says which options there are, and not just what their values are. */
export const hasVariableOptions = ({ options }: SignIn): boolean => hasVariable(options.replace(VALUE, ''));

/** Whether it opens a mailbox without a PIN, or may, as its options come from a variable. */
export const skipsPin = (signIn: SignIn): boolean =>
  signIn.application === 'VoiceMailMain' &&
  (hasVariableOptions(signIn) || signIn.options.replace(VALUE, '').includes('s'));

/** The changes that make a sign-in go through vmgate, in a form that says by itself which options it has. */
export function throughVmgate(signIn: SignIn, requirePin: boolean): Splice[] {
  const { application, form, mailbox, isTried } = signIn;
  if (form !== 'direct' && form !== 's') return [];
  const dropsS = requirePin && skipsPin(signIn);
  // Such a line keeps its variable, for whoever is to write the options out.
  if (hasVariableOptions(signIn))
    return rewritten(signIn, 's', dropsS ? `\${FILTER(A-Za-rt-z0-9()\\-,${signIn.options})}` : signIn.options);

  const options = signIn.options
    .replace(new RegExp(`${VALUE.source}|s`, 'g'), (found) => (found === 's' && dropsS ? '' : found))
    .replace(VALUE, (value) => (hasVariable(value) ? `(\${FILTER(A-Za-z0-9\\-,${value.slice(1, -1)})})` : value));
  if (isTried && application === 'VMAuthenticate') return rewritten(signIn, 'try', options);
  // At its extension s alone, VMAuthenticate's stand-in answers the call. A line that is there may rely on that.
  if (application === 'VMAuthenticate' && form === 's') return [];
  if (options !== '' || /^[sp]/.test(mailbox)) return rewritten(signIn, 'options', options);
  return rewritten(signIn, hasVariable(mailbox) || application === 'VMAuthenticate' ? 'mailbox' : 's', '');
}

/** The changes that make a priority's calls to vmgate into calls to `app_voicemail` again. */
export const withoutVmgate = (text: string): Splice[] =>
  signInsIn(text).flatMap((signIn) => (isDirect(signIn) ? [] : rewritten(signIn, 'direct', signIn.options)));

/** What to write in place of `VoiceMailMain(args)` or `VMAuthenticate(args)`. */
export function gosubFor(application: string, args: string): string {
  const call = `${application}(${args})`;
  return spliced(
    call,
    signInsIn(call).flatMap((signIn) => throughVmgate(signIn, false)),
  );
}

/** The mailbox's own text stays where it is, with any comment that is within it. */
function rewritten(signIn: SignIn, form: Form, options: string): Splice[] {
  const { application, mailbox, mailboxAt, start, end, isBare } = signIn;
  if (form === signIn.form && options === signIn.options) return [];
  // Without its comma, a mailbox that begins with s or p would be read as that option.
  const last = options !== '' || /^[sp]/.test(mailbox) ? `,${options}` : '';
  const [before, after] = form === 'options' || form === 'try' ? [`${options},`, ''] : ['', last];
  const [name, target, close] =
    form === 'direct' ? [application, '', ''] : ['Gosub', `${CONTEXTS[application]},${form},1(`, ')'];
  const opening = `${name}${isBare ? ',' : '('}${target}${before}`;
  const closing = `${after}${close}${isBare ? '' : ')'}`;
  if (mailbox === '') return [{ start, end, text: opening + closing }];
  return [
    { start, end: mailboxAt, text: opening },
    { start: mailboxAt + mailbox.length, end, text: closing },
  ];
}
