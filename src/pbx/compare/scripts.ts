/** The dialplan that is not priorities: Lua, AGI scripts and realtime tables. */
import { readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { AsteriskCli, Folders, LoadedDialplan } from '../console.js';
import { appCallsIn } from '../files/app-calls.js';
import { isVmgates } from '../files/dialplan.js';

const MAX_SCRIPT_BYTES = 5_000_000;

export interface ScriptLine {
  readonly language: 'lua' | 'agi';
  readonly where: string;
  readonly text: string;
}

const COMMENTS: Readonly<Record<ScriptLine['language'], RegExp>> = {
  lua: /--\[(=*)\[[\s\S]*?\]\1\]|--.*/g,
  agi: /^\s*(#|\/\/).*/gm,
};

function linesOf(file: string, language: ScriptLine['language']): ScriptLine[] {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile() || stats.size > MAX_SCRIPT_BYTES) return [];
  const code = readFileSync(file, 'latin1').replace(COMMENTS[language], (found) => found.replace(/[^\n]/g, ''));
  return code.split('\n').map((text, index) => ({ language, where: `${file}:${index + 1}`, text }));
}

/** The files of the scripts that the dialplan runs on this machine. */
export function scriptFiles(
  { priorities, links }: LoadedDialplan,
  folders: Folders,
): Map<string, ScriptLine['language']> {
  const usesLua = links.some(({ kind, target }) => kind === 'switch' && target.startsWith('Lua/'));
  const scripts = priorities
    .filter((priority) => !isVmgates(priority))
    .flatMap(({ call }) => appCallsIn(call))
    .filter(({ app }) => /^(e|dead)?agi$/.test(app))
    .map(({ args }) => resolve(folders.agi, args.split(',')[0] ?? ''));
  const files = new Map<string, ScriptLine['language']>(
    usesLua ? [[join(folders.config, 'extensions.lua'), 'lua']] : [],
  );
  for (const file of scripts) files.set(file, 'agi');
  return files;
}

/** Every line of those, without their comments. */
export const scriptLines = (dialplan: LoadedDialplan, folders: Folders): ScriptLine[] =>
  [...scriptFiles(dialplan, folders)].flatMap(([file, language]) => linesOf(file, language));

/** How a script is to run `Gosub(context,extension,1(args))`. */
export const howToGosub = ({ language }: ScriptLine, context: string, extension: string, args: string): string =>
  language === 'lua'
    ? `Write do return app.gosub("${context}", "${extension}", "1(${args})") end in its place. Asterisk runs the old line until "module reload pbx_lua.so" succeeds.`
    : `Have the script send GOSUB ${context} ${extension} 1 ${args} in its place.`;

export interface RealtimePriority {
  readonly where: string;
  readonly app: string;
  readonly appdata: string;
}

/** Asterisk can fetch only one row at a time, so this is the first in each table whose `column` is `LIKE` the pattern. */
export async function realtimePriorities(
  asterisk: AsteriskCli,
  { links }: LoadedDialplan,
  column: 'app' | 'appdata',
  pattern: string,
): Promise<RealtimePriority[]> {
  const families = links.flatMap(({ kind, target }) =>
    kind === 'switch' && /^realtime\b/i.test(target) ? [/@([\w-]+)/.exec(target)?.[1] ?? 'extensions'] : [],
  );
  const found: RealtimePriority[] = [];
  for (const family of new Set(families)) {
    const row = await asterisk(`realtime load ${family} "${column} LIKE" ${pattern}`);
    const value = (name: string): string => new RegExp(`^\\s*${name} +(\\S+)`, 'm').exec(row)?.[1] ?? '';
    const where = `realtime ${family}, first at ${value('context')},${value('exten')}`;
    if (value('app')) found.push({ where, app: value('app'), appdata: value('appdata') });
  }
  return found;
}

/** The AGI servers that the dialplan calls. What they run cannot be seen from here. */
export const agiServers = ({ priorities }: LoadedDialplan): string[] => [
  ...new Set(
    priorities.flatMap(
      ({ call }) => /\bAGI\(((?:h?agi|wss?):\/\/[^,/)]*)/i.exec(call)?.[1]?.replace(/\/\/.*@/, '//') ?? [],
    ),
  ),
];
