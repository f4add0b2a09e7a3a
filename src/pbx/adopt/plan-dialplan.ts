/** Plans the rewriting of each `VoiceMailMain` and `VMAuthenticate` in `extensions.conf` and what it includes. */
import { basename } from 'node:path';
import { type Bypass, findBypasses, indirectCalls } from '../bypasses.js';
import { isVmgates, type Priority, prioritiesOf } from '../dialplan.js';
import { type Splice, spliced } from '../ini-line.js';
import { at } from '../remarks.js';
import { signInCallsIn, skipsPin, throughVmgate } from '../sign-in-calls.js';
import { include, type Site } from './site.js';

/** Decides for a line with option `s`: true to ask for the PIN there from now on. */
export type RequirePin = (where: string, call: string) => Promise<boolean>;

const OVERRIDES = 'vmgate-freepbx.conf';
const OVERRIDES_HEADING = `; FreePBX's own extensions that open a mailbox, copied whole and sent through vmgate. These come first, so they win.
; After FreePBX or its modules are updated, run "vmgate adopt" again.`;

const splicesFor = ({ call }: Priority, requirePin: boolean): Splice[] =>
  signInCallsIn(call).flatMap((each) => throughVmgate(each, requirePin));

const keyOf = ({ context, extension }: Priority): string => `${context},${extension}`;

/** Resolves to the ways round vmgate that it cannot close. */
export async function planDialplan(site: Site, requirePin: RequirePin): Promise<Bypass[]> {
  const { draft, extensions, isFreePbx } = site;
  const all = prioritiesOf(extensions).filter((priority) => !isVmgates(priority));
  const priorities = all.filter(({ entry }) => entry.file !== site.path(OVERRIDES));
  const isGenerated = ({ entry }: Priority): boolean => isFreePbx && !isSitesOwn(site, entry.file);
  const decide = async ({ call, entry }: Priority): Promise<boolean> =>
    signInCallsIn(call).some(skipsPin) && requirePin(at(entry), call);

  // A template's line stands in each context that inherits it.
  for (const priority of new Map(priorities.map((each) => [at(each.entry), each])).values()) {
    if (isGenerated(priority) || signInCallsIn(priority.call).length === 0) continue;
    draft.changeEndOfValue('dialplan', priority.entry, priority.call, splicesFor(priority, await decide(priority)));
  }
  if (isFreePbx) {
    const present = all.filter(({ entry }) => entry.file === site.path(OVERRIDES));
    await planOverrides(site, priorities, isGenerated, present, decide);
  }

  const parsed = new Set(extensions.files.map((file) => basename(file)));
  return [
    ...priorities.flatMap(({ entry, call }) => indirectCalls({ where: at(entry), call })),
    ...(await findBypasses(site.asterisk, site.loaded, site.folders, (source) =>
      parsed.has(source.replace(/:\d+$/, '')),
    )),
  ];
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
  const wanted = new Set(generated.filter(({ call }) => signInCallsIn(call).length > 0).map(keyOf));

  const lines = [OVERRIDES_HEADING];
  let context = '';
  for (const priority of generated.filter((each) => wanted.has(keyOf(each)))) {
    const { extension, number, label, call } = priority;
    const [kept, withPin] = [false, true].map((choice) => spliced(call, splicesFor(priority, choice)));
    const before = present.find((each) => keyOf(each) === keyOf(priority) && each.number === number)?.call;
    const chosen = before === kept || before === withPin ? before : (await decide(priority)) ? withPin : kept;
    if (context !== priority.context) lines.push('', `[${priority.context}]`);
    context = priority.context;
    lines.push(`exten => ${extension},${number}${label ? `(${label})` : ''},${chosen}`.replaceAll(';', '\\;'));
  }
  site.draft.writeWhole('dialplan', site.path(OVERRIDES), `${lines.join('\n')}\n`);
  include(site, 'dialplan', site.extensions, OVERRIDES, site.path('extensions_override_freepbx.conf'));
}

/** Warns of each line that puts option `s` into a variable that `VoiceMailMain` is then given whole. */
export function optionsInVariables({ extensions }: Site): string[] {
  const priorities = prioritiesOf(extensions).filter((priority) => !isVmgates(priority));
  const given = new Set(
    priorities.flatMap(({ call }) => signInCallsIn(call).flatMap(({ args }) => /^\$\{(\w+)\}$/.exec(args)?.[1] ?? [])),
  );
  return priorities.flatMap(({ call, entry }) => {
    const [, name = ''] = /\bSet\((?:LOCAL\(|_{0,2})(\w+)\)?=(?:s[$\d].*|.*,\w*s\w*)\)/i.exec(call) ?? [];
    return given.has(name)
      ? [
          `${at(entry)} seems to put option s into ${name}, so no PIN will be asked for. To require one, take it out by hand.`,
        ]
      : [];
  });
}
