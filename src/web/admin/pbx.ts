/** What the console says of the PBXs that vmgate follows, and of their mailboxes. */

import { HOW_TO_FOLLOW, pbxStatuses } from '../../admin/pbxs.js';
import type { PbxMailbox } from '../../admin/reports/pbx-mailbox.js';
import { type Content, html } from '../html.js';
import { card, notice, sentence, table } from '../parts.js';
import type { Visit } from '../visit.js';

const MOST_FAULTS = 10;

export async function followerCards(visit: Visit): Promise<Content> {
  const statuses = await pbxStatuses(visit.site.database);
  const idle = statuses.flatMap(({ name, follower }) =>
    follower === 'running'
      ? []
      : html`<p>The follower of ${name} ${follower === 'stopped' ? 'has stopped' : 'has never been started'}.</p>`,
  );
  // Those of a follower that has stopped may have been put right since.
  const faults = statuses.flatMap(({ name, follower, faults }) =>
    follower === 'running' ? faults.map(({ where, what, fix }) => [name, where, sentence(what), fix]) : [],
  );
  const cards = [
    idle.length > 0 &&
      card(
        'Changes in the PBX are not reaching vmgate',
        idle,
        html`<p>New mailboxes and PINs do not work, and the users of deleted mailboxes can still sign in. ${HOW_TO_FOLLOW}</p>`,
      ),
    faults.length > 0 &&
      card(
        'What could not be followed in the PBX',
        table(['PBX', 'Where', 'What', 'Remedy'], faults.slice(0, MOST_FAULTS), ''),
        faults.length > MOST_FAULTS &&
          html`<p>And ${faults.length - MOST_FAULTS} more, which "vmgate doctor" lists.</p>`,
      ),
  ];
  return cards.some(Boolean) && cards;
}

export function lostMailboxNotice(visit: Visit, mailbox: PbxMailbox | null, isActive: boolean): Content {
  if (!mailbox || mailbox.is === 'defined') return null;
  const [name, when] = [mailbox.mailbox, visit.time(mailbox.deletedAt)];
  if (mailbox.is === 'reassigned')
    return notice('warn', html`This user lost mailbox ${name} at ${when}. The PBX has given it to someone else.`);
  const effect = isActive
    ? 'The user has been set active since, so their PIN and password work.'
    : 'The user cannot sign in until it is put back there as it was, or an administrator sets them active.';
  return notice('warn', html`Mailbox ${name} was deleted in the PBX at ${when}. ${effect}`);
}

export function ownershipNote(mailbox: PbxMailbox | null): Content {
  if (mailbox?.is !== 'defined') return null;
  return mailbox.owned.length > 0
    ? html`<p>The PBX defines this mailbox. Change the fields that it owns there, and vmgate follows. The others are vmgate’s own.</p>`
    : html`<p>The PBX defines this mailbox, and owns its extension, name and e-mail address. Change them there: it is not being followed yet, and a change made here does not reach it.</p>`;
}
