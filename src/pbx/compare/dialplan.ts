/** Plans the rewriting of each `VoiceMailMain` and `VMAuthenticate` in `extensions.conf` and what it includes. */

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isVmgates, type Priority, prioritiesOf } from '../files/dialplan.js';
import { type Splice, spliced } from '../files/ini-line.js';
import { at } from '../files/remarks.js';
import { isDirect, signInsIn, skipsPin, throughVmgate } from '../files/sign-in-calls.js';
import { LINE_READER } from '../modules.js';
import { type Bypass, directCalls, findBypasses, indirectCalls, inGlobals, placeOf } from './bypasses.js';
import type { Difference } from './difference.js';
import { findIgnoredOptions } from './ignored-options.js';
import { scriptLines } from './scripts.js';
import { include, inExtensionsOf, OVERRIDES, type Site } from './site.js';

/** Decides for a line with option `s`: true to ask for the PIN there from now on. */
export type RequirePin = (where: string, call: string) => Promise<boolean>;

const OVERRIDES_HEADING = `; FreePBX's own extensions that open a mailbox, copied whole and sent through vmgate. These come first, so they win.
; "vmgate follow" keeps them up to date.`;

const splicesFor = ({ call }: Priority, requirePin: boolean): Splice[] =>
  signInsIn(call).flatMap((each) => throughVmgate(each, requirePin && isDirect(each)));

const keyOf = ({ context, extension }: Priority): string => `${context},${extension}`;

export interface DialplanPlan {
  readonly differences: readonly Difference[];
  readonly needsReload: boolean;
}

export async function planDialplan(site: Site, requirePin: RequirePin): Promise<DialplanPlan> {
  const { draft, extensions, isFreePbx } = site;
  const all = prioritiesOf(extensions).filter((priority) => !isVmgates(priority));
  const priorities = all.filter(({ entry }) => entry.file !== site.path(OVERRIDES));
  const isGenerated = ({ entry }: Priority): boolean => isFreePbx && !isSitesOwn(site, entry.file);
  const losingOptionS: string[] = [];
  const decide = async ({ call, entry }: Priority): Promise<boolean> => {
    const asks = signInsIn(call).filter(isDirect).some(skipsPin) && (await requirePin(at(entry), call));
    if (asks) losingOptionS.push(call);
    return asks;
  };
  const fixFor = ({ what }: Bypass): string =>
    `It will go through vmgate${losingOptionS.some((call) => call.includes(what)) ? ', and lose its option s: it will ask for the PIN' : ''}.`;

  // A template's line stands in each context that inherits it.
  for (const priority of new Map(priorities.map((each) => [at(each.entry), each])).values()) {
    if (isGenerated(priority) || splicesFor(priority, false).length === 0) continue;
    draft.changeEndOfValue('dialplan', priority.entry, priority.call, splicesFor(priority, await decide(priority)));
  }
  if (isFreePbx) {
    const present = all.filter(({ entry }) => entry.file === site.path(OVERRIDES));
    await planOverrides(site, priorities, isGenerated, present, decide);
  }

  const isHandled = inExtensionsOf(site);
  const { asterisk, loaded: dialplan, folders } = site;
  const canReadLines = existsSync(join(folders.modules, LINE_READER));
  const loaded = dialplan.priorities.filter((each) => !isVmgates(each));
  const running = loaded
    .filter(({ source }) => isHandled(source))
    .flatMap((each) => directCalls({ where: placeOf(each), call: each.call }));
  const unloaded = priorities
    .filter((each) => running.length === 0 && !isGenerated(each))
    .flatMap(({ entry, call }) => directCalls({ where: at(entry), call }));
  const copies = {
    where: site.path(OVERRIDES),
    what: "it is not a copy of FreePBX's extensions as they are now",
    fix: 'It will be written again.',
  };
  const hasStaleCopies = running.length === 0 && draft.ownFiles.has(copies.where);
  const scripts = scriptLines(dialplan, folders);
  const bypasses = [
    ...priorities.flatMap(({ entry, call }) => indirectCalls({ where: at(entry), call })),
    ...inGlobals(extensions),
    ...(await findBypasses(asterisk, dialplan, folders, scripts, isHandled)),
  ];
  const ignored = await findIgnoredOptions({ asterisk, dialplan, scripts, canReadLines, isHandled });
  const as = (topic: Difference['topic'], is: Difference['is']) => (each: Bypass) => ({ ...each, topic, is });
  return {
    needsReload: running.length > 0,
    differences: [
      ...[...running, ...unloaded].map((each) => ({ ...each, fix: fixFor(each) })).map(as('bypasses', 'carried')),
      ...(hasStaleCopies ? [copies] : []).map(as('bypasses', 'carried')),
      ...bypasses.map(as('bypasses', 'named')),
      ...ignored.map(as('options', 'named')),
    ],
  };
}

/** FreePBX rewrites every file of the dialplan but these, and what they include. */
function isSitesOwn({ path }: Site, file: string): boolean {
  return file !== path('extensions.conf') && !/_additional\.conf$/.test(file);
}

/**
 * A whole extension is copied, not just one priority: if FreePBX were later to renumber the rest, a lone line with
 * option `s` could land on the path of a caller who must give a PIN.
 */
async function planOverrides(
  site: Site,
  priorities: readonly Priority[],
  isGenerated: (priority: Priority) => boolean,
  present: readonly Priority[],
  decide: (priority: Priority) => Promise<boolean>,
): Promise<void> {
  // Of two definitions of one priority, Asterisk keeps the first.
  const winners = new Set(
    new Map(priorities.toReversed().map((each) => [`${keyOf(each)},${each.number}`, each])).values(),
  );
  const generated = priorities.filter((each) => isGenerated(each) && winners.has(each));
  const wanted = new Set(generated.filter(({ call }) => signInsIn(call).some(isDirect)).map(keyOf));

  const lines = [OVERRIDES_HEADING];
  let context = '';
  for (const priority of generated.filter((each) => wanted.has(keyOf(each)))) {
    const { extension, number, label, call } = priority;
    const [kept, withPin] = [false, true].map((choice) => spliced(call, splicesFor(priority, choice)));
    // When a feature code is changed, its lines keep their context and their places.
    const copies = present.filter((each) => each.context === priority.context && each.number === number);
    const copy = copies.find((each) => each.extension === extension) ?? copies.find((each) => !wanted.has(keyOf(each)));
    const before = copy && spliced(copy.call, splicesFor(copy, false));
    const chosen = before === kept || before === withPin ? before : (await decide(priority)) ? withPin : kept;
    if (context !== priority.context) lines.push('', `[${priority.context}]`);
    context = priority.context;
    lines.push(`exten => ${extension},${number}${label ? `(${label})` : ''},${chosen}`.replaceAll(';', '\\;'));
  }
  site.draft.writeWhole('dialplan', site.path(OVERRIDES), `${lines.join('\n')}\n`);
  include(site, 'dialplan', site.extensions, OVERRIDES, site.path('extensions_override_freepbx.conf'));
}
