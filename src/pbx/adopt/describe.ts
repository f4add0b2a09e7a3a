/** What `adopt` shows before it asks. */
import { nameOf } from '../../call/line.js';
import { type Difference, listOf, named } from '../compare/difference.js';
import { IN_TABLE } from '../files/placeholder-pin.js';
import { pinsIn } from '../table/passwords.js';
import { diffOf } from './diff.js';
import type { AdoptionPlan } from './plan.js';

const counted = (count: number, one: string, many: string): string[] =>
  count === 0 ? [] : [`${count} ${count === 1 ? one : many}.`];

const listed = (heading: string, differences: readonly Difference[]): string[] =>
  differences.length === 0
    ? []
    : [heading, ...differences.map(({ where, what, fix }) => `  ${where}: ${what}\n    ${fix}`)];

function describeTable({ site: { table }, users }: AdoptionPlan): string[] {
  const rows = pinsIn(users.rows).map(nameOf);
  if (!table || rows.length === 0) return [];
  return [
    `In the ${table.place}, the column password of these rows will be set to ${IN_TABLE}: ${listOf(rows)}.`,
    'It is written through Asterisk, and no other column is.',
  ];
}

function describeNodes({ apps }: AdoptionPlan): string[] {
  const [before, after] = [apps.before.join(', then '), apps.after.join(', then ')];
  return before === '' || before === after
    ? []
    : [`So far, calls are offered to ${before}. They will be offered to ${after}.`];
}

/** Each paragraph's lines. */
export function describePlan(plan: AdoptionPlan): (readonly string[])[] {
  const { differences, users, modulesToLoad, promptFolder, recordingFolder } = plan;
  const carried = (topic: Difference['topic']): Difference[] =>
    differences.filter((each) => each.is === 'carried' && each.topic === topic);
  const left = (...topics: Difference['topic'][]): Difference[] =>
    named(differences).filter(({ topic }) => topics.includes(topic));
  return [
    diffOf(plan.site.draft),
    describeNodes(plan),
    describeTable(plan),
    listed("vmgate's users will follow the mailboxes:", carried('mailboxes')),
    [
      ...counted(
        users.weakPins,
        'PIN breaks the rules: it works once, and its user then chooses another',
        'PINs break the rules: each works once, and its user then chooses another',
      ),
      ...counted(
        users.withoutPin.length,
        'mailbox has no PIN, and will get a one-time PIN',
        'mailboxes have no PIN, and will get one-time PINs',
      ),
      ...(modulesToLoad.length > 0 ? [`These modules will be loaded: ${modulesToLoad.join(', ')}.`] : []),
      ...(promptFolder ? [`vmgate's prompts will be copied to ${promptFolder}.`] : []),
      ...(recordingFolder ? [`${recordingFolder} will be made, for names and greetings while they are recorded.`] : []),
    ],
    listed(
      'vmgate cannot rewrite these. Until you do, they may refuse the right PIN, or let a caller in without one:',
      left('bypasses'),
    ),
    listed('These settings will be carried over:', carried('voicemail')),
    listed('vmgate cannot carry these over:', left('options', 'mailboxes', 'voicemail')),
    plan.notes,
  ].filter((lines) => lines.length > 0);
}
