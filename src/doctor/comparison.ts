/** Prints the comparison that `adopt` and `follow` would apply, and how the followers are doing. */
import { HOW_TO_FOLLOW, type PbxStatus } from '../admin/pbxs.js';
import type { Comparison } from '../pbx/compare/compare.js';
import type { Difference } from '../pbx/compare/difference.js';
import { type Finding, fault, good } from './finding.js';

export function findingsOn({ differences, obstacles, users }: Comparison, ...topics: Difference['topic'][]): Finding[] {
  const flag = users.leftOut.length > 0 ? ' --skip-bad-mailboxes' : '';
  const remedy =
    obstacles.length > 0
      ? `First: ${obstacles.join(' ')} Then run "vmgate adopt${flag}".`
      : `Run "vmgate adopt${flag}", or leave it to "vmgate follow".`;
  return differences
    .filter(({ topic }) => topics.includes(topic))
    .map(({ topic, is, where, what, fix }) =>
      fault(topic, `${where}: ${what}`, is === 'carried' ? `${remedy} ${fix}` : fix),
    );
}

/** `known` are the findings so far, which a follower's own faults would repeat. */
export function checkFollowers(statuses: readonly PbxStatus[], known: readonly Finding[]): Finding[] {
  return statuses.flatMap(({ name, follower, faults }) => {
    if (follower === 'never started') return [good('follower', `none has been started for ${name}. ${HOW_TO_FOLLOW}`)];
    if (follower === 'stopped')
      return [fault('follower', `that of ${name} has stopped, so changes there do not reach vmgate`, HOW_TO_FOLLOW)];
    const others = faults
      .map(({ where, what, fix }) => fault('follower', `${where}: ${what}`, fix))
      .filter(({ detail }) => !known.some((finding) => finding.detail === detail));
    return others.length > 0 ? others : [good('follower', `${name} is being followed`)];
  });
}
