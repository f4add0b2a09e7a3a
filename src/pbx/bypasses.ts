/** Finds the ways into a mailbox that do not go through vmgate, and says what replaces each. */
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { AsteriskCli, Folders, LoadedDialplan } from './console.js';
import { isVmgates } from './dialplan.js';
import { Ini } from './ini.js';
import { at } from './remarks.js';
import { type AppCall, appCallsIn, gosubFor, signInCallsIn } from './sign-in-calls.js';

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
const INNER_CONTEXT = /\bvmgate-(mailbox|leave|sign-in|keep-recording)\b/;
const MAX_SCRIPT_BYTES = 5_000_000;

export function directCalls({ where, call }: Located): Bypass[] {
  return signInCallsIn(call).map(({ app, args, start, end }) => ({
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

function describeIndirect({ app, args }: AppCall): Omit<Bypass, 'where'> | null {
  if (app === 'voicemailplaymsg')
    return {
      what: 'VoiceMailPlayMsg plays messages without a PIN',
      fix: `Remove it, and use ${gosubFor('voicemailmain', 'BOX')}.`,
    };
  if (/^(goto|gosub|dial|originate)/.test(app) && INNER_CONTEXT.test(args))
    return { what: `a jump into ${INNER_CONTEXT.exec(args)?.[0]}`, fix: 'Use vmgate-voicemailmain or vmgate-login.' };
  if (/VM_INFO\(.*,\s*password\)/i.test(args))
    return {
      what: "VM_INFO reads a mailbox's PIN, which Asterisk no longer has",
      fix: `Use ${gosubFor('vmauthenticate', 'BOX')}.`,
    };
  // An application that is named by a variable or a function, or is started on another channel.
  const hidden =
    (app.includes('$') && SIGN_IN.exec(`${app}(${args}`)) ||
    (app === 'originate' && /,\s*app\s*,\s*(VoiceMailMain|VMAuthenticate)\b/i.exec(args)) ||
    (/^m?set$/.test(app) && /[=?:](VoiceMailMain|VMAuthenticate)(\(|$)/i.exec(args));
  const name = hidden ? hidden[1] : undefined;
  return name ? { what: `${name} is run indirectly`, fix: `Have it run ${gosubFor(name, 'ARGS')}.` } : null;
}

/** The lines of a script that name either application, its comments aside. */
function inScript(file: string, comment: RegExp, fix: (entryPoint: string) => string): Bypass[] {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile() || stats.size > MAX_SCRIPT_BYTES) return [];
  const text = readFileSync(file, 'latin1').replace(comment, (found) => found.replace(/[^\n]/g, ''));
  return text.split('\n').flatMap((line, index) => {
    const name = /(?<![\w-])(VoiceMailMain|VMAuthenticate)\b/i.exec(line)?.[1];
    const entryPoint = name?.toLowerCase() === 'voicemailmain' ? 'vmgate-voicemailmain' : 'vmgate-authenticate';
    return name ? [{ where: `${file}:${index + 1}`, what: name, fix: fix(entryPoint) }] : [];
  });
}

function inLua({ links }: LoadedDialplan, { config }: Folders): Bypass[] {
  if (!links.some(({ kind, target }) => kind === 'switch' && target.startsWith('Lua/'))) return [];
  const fix = (entryPoint: string): string =>
    `Write return app.gosub("${entryPoint}", "s", "1(ARGS)") in its place, and run "module reload pbx_lua.so".`;
  return inScript(join(config, 'extensions.lua'), /--\[(=*)\[[\s\S]*?\]\1\]|--.*/g, fix);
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
            fix: `Write ${gosubFor(name, 'ARGS')} in its place, and run "module reload features".`,
          },
        ]
      : [];
  });
}

function inAgi({ priorities }: LoadedDialplan, { agi }: Folders): Bypass[] {
  const scripts = priorities
    .flatMap(({ call }) => appCallsIn(call))
    .filter(({ app }) => /^(e|dead)?agi$/.test(app))
    .map(({ args }) => resolve(agi, args.split(',')[0] ?? ''));
  const fix = (entryPoint: string): string => `Have the script send GOSUB ${entryPoint} s 1 ARGS in its place.`;
  return [...new Set(scripts)].filter(existsSync).flatMap((file) => inScript(file, /^\s*(#|\/\/).*/gm, fix));
}

/** Asterisk can fetch only one row at a time, so this names the first of each kind in each table. */
async function inRealtime({ links }: LoadedDialplan, asterisk: AsteriskCli): Promise<Bypass[]> {
  const families = links.flatMap(({ kind, target }) =>
    kind === 'switch' && /^realtime\b/i.test(target) ? [/@([\w-]+)/.exec(target)?.[1] ?? 'extensions'] : [],
  );
  const found: Bypass[] = [];
  for (const family of new Set(families)) {
    // The underscores stand for the letters that people write in either case.
    for (const [name, pattern] of Object.entries({
      VoiceMailMain: '_oice_ail_ain',
      VMAuthenticate: '___uthenticate',
    })) {
      const row = await asterisk(`realtime load ${family} "app LIKE" ${pattern}`);
      const column = (wanted: string): string | undefined => new RegExp(`^\\s*${wanted} +(\\S+)`, 'm').exec(row)?.[1];
      const [, target] = /^Gosub\((.*)\(/.exec(gosubFor(name, '')) ?? [];
      const fix = `In that table, run: UPDATE ... SET app = 'Gosub', appdata = concat('${target}(', appdata, ')') WHERE lower(app) = '${name.toLowerCase()}';`;
      if (column('app')?.toLowerCase() === name.toLowerCase())
        found.push({ where: `realtime ${family}, first at ${column('context')},${column('exten')}`, what: name, fix });
    }
  }
  return found;
}

/** All that the running Asterisk has. `isHandled` leaves out the priorities that the caller sees to itself. */
export async function findBypasses(
  asterisk: AsteriskCli,
  dialplan: LoadedDialplan,
  folders: Folders,
  isHandled: (source: string) => boolean = () => false,
): Promise<Bypass[]> {
  const priorities = dialplan.priorities
    .filter((priority) => !isVmgates(priority) && !isHandled(priority.source))
    .map(({ context, extension, number, source, call }) => {
      const file = source === 'pbx_ael' ? 'extensions.ael' : source;
      return { where: `${context},${extension},${number} (${file})`, call };
    });
  const includes = dialplan.links
    .filter((link) => !isVmgates(link) && INNER_CONTEXT.test(link.target))
    .map(({ context, target }) => ({ where: context, what: `include => ${target}`, fix: 'Remove that line.' }));
  return [
    ...priorities.flatMap((priority) => [...directCalls(priority), ...indirectCalls(priority)]),
    ...includes,
    ...inFeatures(folders),
    ...inLua(dialplan, folders),
    ...inAgi(dialplan, folders),
    ...(await inRealtime(dialplan, asterisk)),
  ];
}

/** The AGI servers that the dialplan calls. What they run cannot be seen from here. */
export const agiServers = ({ priorities }: LoadedDialplan): string[] => [
  ...new Set(
    priorities.flatMap(
      ({ call }) => /\bAGI\(((?:h?agi|wss?):\/\/[^,/)]*)/i.exec(call)?.[1]?.replace(/\/\/.*@/, '//') ?? [],
    ),
  ),
];
