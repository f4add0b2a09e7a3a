/**
 * The one comparison of a PBX with vmgate. `adopt` shows it and applies it, `follow` applies it whenever the PBX changes,
 * and `doctor` prints it. It touches nothing: what is to change in Asterisk's files is left in the site's draft.
 */
import { whyNoVoicemail } from '../console.js';
import { noFileAt } from '../files/ini.js';
import { at } from '../files/remarks.js';
import { readCallFiles } from './call-files.js';
import { type AriConnection, type ConnectionPlan, planConnection } from './connection.js';
import { planDialplan, type RequirePin } from './dialplan.js';
import type { Difference } from './difference.js';
import { compareSettings } from './settings.js';
import { isAdopted, type Site } from './site.js';
import { isBlank } from './unfinished.js';
import type { Users, VmgateState } from './users.js';
import { NOTHING_TO_DO, planUsers, type UsersPlan } from './users-plan.js';

export interface Comparison extends ConnectionPlan {
  readonly site: Site;
  readonly state: VmgateState;
  readonly users: UsersPlan;
  /** Asterisk still runs a sign-in that its files no longer have, or are about not to. */
  readonly needsReload: boolean;
  readonly differences: readonly Difference[];
}

export interface Choices {
  /** It is asked only where the site has made no choice of its own. */
  readonly requirePin: RequirePin;
  /** A mailbox that has no PIN is to get a one-time PIN. */
  readonly givesPins: boolean;
}

/** `users` is null if the database cannot be read. The mailboxes are then left out. */
export async function compare(
  site: Site,
  state: VmgateState,
  users: Users | null,
  connection: AriConnection,
  { requirePin, givesPins }: Choices,
): Promise<Comparison> {
  const filesAreLive = !isAdopted(site, state);
  const connecting = planConnection(site, connection);
  connecting.obstacles.push(...(await obstaclesIn(site, filesAreLive)));
  const { optionS } = state;
  const dialplan = await planDialplan(site, optionS ? async () => optionS === 'pin' : requirePin);
  const usersPlan = users ? await planUsers(site, state, users, { filesAreLive, givesPins }) : NOTHING_TO_DO;
  const settings = compareSettings({ ...site, callFiles: readCallFiles(site.folders.spool) }, state);
  return {
    ...{ ...connecting, site, state, users: usersPlan, needsReload: dialplan.needsReload },
    differences: [...dialplan.differences, ...usersPlan.differences, ...settings],
  };
}

/** What keeps the dialplan from being changed. */
async function obstaclesIn(site: Site, filesAreLive: boolean): Promise<string[]> {
  const noVoicemail = await whyNoVoicemail(site.asterisk);
  const vital = site.extensions.files.filter((file) => /\/extensions(_additional)?\.conf$/.test(file));
  return [
    ...(noVoicemail ? [noVoicemail] : []),
    ...vital
      .filter((file) => !filesAreLive && isBlank(site.draft, file))
      .map((file) => `${file} is empty. Put it back.`),
    // That file is written before the dialplan is reloaded.
    ...site.remarks.errors
      .filter(({ message }) => message !== noFileAt(site.path('vmgate-dialplan.conf')))
      .map((error) => `${at(error)}: ${error.message}, so Asterisk could not reload its dialplan.`),
    ...site.mappings
      .filter(({ family }) => /^(extensions|voicemail|users)\.conf$/.test(family))
      .map(
        ({ family, ...place }) =>
          `${at(place)} keeps ${family} in a database, where vmgate cannot change it. Adopt this site by hand, as docs/adopting.md describes.`,
      ),
  ];
}
