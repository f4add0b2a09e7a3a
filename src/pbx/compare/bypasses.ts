/** Finds the ways into a mailbox that do not go through vmgate, and says what replaces each. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { AsteriskCli, Folders, LoadedDialplan, LoadedPriority } from '../console.js';
import { type AppCall, appCallsIn } from '../files/app-calls.js';
import { isVmgates } from '../files/dialplan.js';
import { Ini } from '../files/ini.js';
import { at } from '../files/remarks.js';
import { contextFor, gosubFor, hasVariable, isDirect, signInsIn } from '../files/sign-in-calls.js';
import { howToGosub, realtimePriorities, type ScriptLine } from './scripts.js';

export interface Bypass {
  readonly where: string;
  readonly what: string;
  readonly fix: string;
}

/** A priority, from a file or from the running Asterisk. */
export interface Located {
  readonly where: string;
  readonly call: string;
}

const SIGN_IN = /\b(VoiceMailMain|VMAuthenticate)\b/i;
/** The contexts of vmgate's that are past the PIN, or are only parts of an entry point. */
const INNER_CONTEXT = /\bvmgate-(mailbox|leave|step-out|sign-in|keep-recording|messages)\b/;
const WITH_OPTIONS = 'If it has options, call the extension options with OPTIONS,MAILBOX.';

const gosubForAny = (application: string): string => `Gosub(${contextFor(application)},mailbox,1(MAILBOX))`;

export function directCalls({ where, call }: Located): Bypass[] {
  return signInsIn(call)
    .filter(isDirect)
    .map(({ app, args, start, end }) => ({
      where,
      what: call.slice(start, end),
      fix: `Write ${gosubFor(app, args)} in its place${where.includes('.ael') ? ', and run "ael reload"' : ''}.`,
    }));
}

/** What opens a mailbox, or depends on its PIN, in a way that no program could rewrite. */
export function indirectCalls({ where, call }: Located): Bypass[] {
  const found = appCallsIn(call).map(describeIndirect).find(Boolean);
  return found ? [{ where, ...found }] : [];
}

/** The global variables that hold a sign-in, for a line such as `Exec(${APP}(2001))` to run. */
export const inGlobals = ({ sections }: Ini): Bypass[] =>
  sections
    .filter(({ name }) => name.toLowerCase() === 'globals')
    .flatMap(({ entries }) => entries)
    .flatMap((entry) => indirectCalls({ where: at(entry), call: `Set(${entry.name}=${entry.value})` }));

/** `ExecIf` looks for its branches once the variables are expanded. Its old form has no branches. */
function inExecIf(args: string): Omit<Bypass, 'where'> | null {
  const signIn = signInsIn(`ExecIf(${args})`).find(({ mailbox, isBare }) => !isBare && hasVariable(mailbox));
  if (!signIn) return null;
  const { application, mailbox, options } = signIn;
  const gosub = gosubFor(application, options === '' ? mailbox : `${mailbox},${options}`);
  return {
    what: `within ExecIf, a caller's text in ${mailbox} can add a branch that opens any mailbox without a PIN`,
    fix: `Put ${gosub} on a line of its own, and choose that line with GotoIf.`,
  };
}

function describeIndirect({ app, args }: AppCall): Omit<Bypass, 'where'> | null {
  if (app === 'execif') {
    const open = inExecIf(args);
    if (open) return open;
  }
  if (app === 'voicemailplaymsg')
    return {
      what: 'VoiceMailPlayMsg plays messages without a PIN',
      fix: `Remove it, and use ${gosubForAny('VoiceMailMain')}.`,
    };
  if (/^(goto|gosub|dial|originate)/.test(app) && INNER_CONTEXT.test(args))
    return { what: `a jump into ${INNER_CONTEXT.exec(args)?.[0]}`, fix: 'Use vmgate-voicemailmain or vmgate-login.' };
  if (/VM_INFO\(.*,\s*password\)/i.test(args))
    return {
      what: "VM_INFO reads a mailbox's PIN, which Asterisk no longer has",
      fix: `Use ${gosubForAny('VMAuthenticate')}.`,
    };
  // An application that is named by a variable or a function, or is started on another channel.
  const hidden =
    (app.includes('$') && SIGN_IN.exec(`${app}(${args}`)) ||
    (app === 'originate' && /,\s*app\s*,\s*(VoiceMailMain|VMAuthenticate)\b/i.exec(args)) ||
    (/^m?set$/.test(app) && /[=?:](VoiceMailMain|VMAuthenticate)(\(|$)/i.exec(args));
  const name = hidden ? hidden[1] : undefined;
  return name ? { what: `${name} is run indirectly`, fix: `Have it run ${gosubForAny(name)}. ${WITH_OPTIONS}` } : null;
}

function inScript(line: ScriptLine): Bypass[] {
  const name = /(?<![\w-])(VoiceMailMain|VMAuthenticate)\b/i.exec(line.text)?.[1];
  if (!name) return [];
  const fix = `${howToGosub(line, contextFor(name), 'mailbox', 'MAILBOX')} ${WITH_OPTIONS}`;
  return [{ where: line.where, what: name, fix }];
}

function inFeatures({ config }: Folders): Bypass[] {
  const features = Ini.optional(join(config, 'features.conf'), (file) => readFileSync(file, 'latin1'));
  return (features.section('applicationmap')?.entries ?? []).flatMap((entry) => {
    const name = SIGN_IN.exec(entry.value.split(',')[2] ?? '')?.[1];
    return name
      ? [
          {
            where: at(entry),
            what: name,
            fix: `Write ${gosubForAny(name)} in its place, and run "module reload features". ${WITH_OPTIONS}`,
          },
        ]
      : [];
  });
}

async function inRealtime(dialplan: LoadedDialplan, asterisk: AsteriskCli): Promise<Bypass[]> {
  const found: Bypass[] = [];
  // The underscores stand for the letters that people write in either case.
  for (const [name, pattern] of Object.entries({ VoiceMailMain: '_oice_ail_ain', VMAuthenticate: '___uthenticate' })) {
    const fix = `In that table, run: UPDATE ... SET app = 'Gosub', appdata = concat('${contextFor(name)},s,1(', appdata, ')') WHERE lower(app) = '${name.toLowerCase()}';`;
    for (const { where, app } of await realtimePriorities(asterisk, dialplan, 'app', pattern))
      if (app.toLowerCase() === name.toLowerCase()) found.push({ where, what: name, fix });
  }
  return found;
}

export const placeOf = ({ context, extension, number, source }: LoadedPriority): string =>
  `${context},${extension},${number} (${source === 'pbx_ael' ? 'extensions.ael' : source})`;

/** All that the running Asterisk has. `isHandled` leaves out the priorities that the caller sees to itself. */
export async function findBypasses(
  asterisk: AsteriskCli,
  dialplan: LoadedDialplan,
  folders: Folders,
  scripts: readonly ScriptLine[],
  isHandled: (source: string) => boolean,
): Promise<Bypass[]> {
  const priorities = dialplan.priorities
    .filter((priority) => !isVmgates(priority) && !isHandled(priority.source))
    .map((priority) => ({ where: placeOf(priority), call: priority.call }));
  const includes = dialplan.links
    .filter((link) => !isVmgates(link) && INNER_CONTEXT.test(link.target))
    .map(({ context, target }) => ({ where: context, what: `include => ${target}`, fix: 'Remove that line.' }));
  return [
    ...priorities.flatMap((priority) => [...directCalls(priority), ...indirectCalls(priority)]),
    ...includes,
    ...inFeatures(folders),
    ...scripts.flatMap(inScript),
    ...(await inRealtime(dialplan, asterisk)),
  ];
}
