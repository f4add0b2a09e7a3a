/** Finds the sign-ins whose options vmgate ignores, because it cannot tell them from a caller's text. */
import { isApartFrom } from '../../ari/calling-line.js';
import type { AsteriskCli, LoadedDialplan, LoadedPriority } from '../console.js';
import { isVmgates } from '../files/dialplan.js';
import { gosubFor, hasVariableOptions, isDirect, type SignIn, signInsIn } from '../files/sign-in-calls.js';
import { type Bypass, placeOf } from './bypasses.js';
import { howToGosub, realtimePriorities, type ScriptLine } from './scripts.js';

const IGNORED = 'so they are ignored and the PIN is asked for';
const UNCERTAIN = "so they may be ignored: they count only if they are the same without the call's own variables";

export interface DialplanState {
  readonly asterisk: AsteriskCli;
  readonly dialplan: LoadedDialplan;
  readonly scripts: readonly ScriptLine[];
  /** Asterisk has, or is about to have, the function by which a server reads a line. */
  readonly canReadLines: boolean;
  /** Whether the priorities from this source are about to be rewritten. */
  readonly isHandled: (source: string) => boolean;
}

export async function findIgnoredOptions(state: DialplanState): Promise<Bypass[]> {
  const { asterisk, dialplan, scripts } = state;
  const priorities = dialplan.priorities.filter((priority) => !isVmgates(priority));
  const unseen = `vmgate cannot see that its options are your own, ${IGNORED}`;
  const rows = await realtimePriorities(asterisk, dialplan, 'appdata', 'vmgate-%,s,1(%,%');
  return [
    ...priorities.flatMap((priority) => inPriority(priority, state, unseen)),
    ...setInVariables(priorities),
    ...scripts.flatMap((line) => {
      const context = /(vmgate-(?:voicemailmain|authenticate))\W+s\W+1[ ("']+(?:[sp]+[\d$]|[^ ]*,\w)/.exec(
        line.text,
      )?.[1];
      return context
        ? [{ where: line.where, what: unseen, fix: howToGosub(line, context, 'options', 'OPTIONS,MAILBOX') }]
        : [];
    }),
    ...rows.map(({ where, appdata }) => ({
      ...{ where, what: unseen },
      fix: `Set its appdata to ${appdata.split(',')[0]},options,1(OPTIONS,MAILBOX).`,
    })),
  ];
}

function inPriority(priority: LoadedPriority, { canReadLines, isHandled }: DialplanState, unseen: string): Bypass[] {
  const { extension, source, call } = priority;
  const where = placeOf(priority);
  const signIns = signInsIn(call);
  const isRead = ({ options }: SignIn): boolean =>
    canReadLines && signIns.length === 1 && !extension.includes('/') && isApartFrom(options, extension);
  return signIns.flatMap((signIn) => {
    const { application, form, mailbox, options } = signIn;
    if (hasVariableOptions(signIn) && (!isDirect(signIn) || isHandled(source))) {
      const effect = form === 'options' || form === 'try' ? 'which a caller may be able to fill' : UNCERTAIN;
      return [{ where, what: `its options come from a variable, ${effect}`, fix: writeOut(signIn) }];
    }
    const isIgnored = options !== '' && (form === 'mailbox' || (form === 's' && !isHandled(source) && !isRead(signIn)));
    return isIgnored
      ? [{ where, what: unseen, fix: `Write ${gosubFor(application, `${mailbox},${options}`)} in its place.` }]
      : [];
  });
}

const writeOut = ({ application, mailbox }: SignIn): string =>
  `Write a line for each choice, such as ${gosubFor(application, `${mailbox},s`)} for option s, and ${gosubFor(application, mailbox)} for none.`;

/** The lines that put option `s` into a variable that a sign-in is then given as its mailbox. */
function setInVariables(priorities: readonly LoadedPriority[]): Bypass[] {
  const signIns = new Map(priorities.flatMap(({ call }) => signInsIn(call)).map((each) => [each.mailbox, each]));
  return priorities.flatMap((priority) => {
    const [, name] = /\bSet\((?:LOCAL\(|_{0,2})(\w+)\)?=(?:s[$\d].*|.*,\w*s\w*)\)$/i.exec(priority.call) ?? [];
    const signIn = name && signIns.get(`\${${name}}`);
    const what = `it seems to put options into ${name}, where only a mailbox is read, ${IGNORED}`;
    return signIn
      ? [{ where: placeOf(priority), what, fix: `Put the mailbox alone into ${name}. ${writeOut(signIn)}` }]
      : [];
  });
}
