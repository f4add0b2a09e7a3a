/** What adopting adds to the comparison: realtime, and what the administrator has to know before going on. */
import type { Comparison } from '../compare/compare.js';
import type { AriConnection } from '../compare/connection.js';
import { agiServers } from '../compare/scripts.js';
import type { Site } from '../compare/site.js';
import type { Users } from '../compare/users.js';
import type { Remark } from '../files/remarks.js';
import type { ConfigValues } from '../files/templates.js';
import { HOW_TO_ALLOW, isWritable, pinsIn } from '../table/passwords.js';
import { hasVmgatesRealtime, planRealtime, whyNoRealtime } from './plan-realtime.js';

/** vmgate's side of an adoption. */
export interface Adopter extends Users {
  /** Resolves to the function that puts back all that these changes are about to touch. */
  remember(...changes: Parameters<Users['apply']>): Promise<() => Promise<void>>;
  /** How Asterisk would reach the database; null if it cannot be given a login. */
  realtimeLogin(): Promise<ConfigValues | null>;
  admitAsterisk(): Promise<void>;
  /** What a server with the same database and pepper answers to `challenge`. */
  proof(challenge: string): Promise<string>;
}

export interface AdoptionPlan extends Comparison {
  readonly connection: AriConnection;
  readonly setsUpRealtime: boolean;
  readonly warnings: readonly Remark[];
  /** What else the administrator has to know or do. */
  readonly notes: readonly string[];
}

export interface AdoptionProgress {
  readonly signal: AbortSignal;
  /** Is told of each step that has been done. */
  done(step: string): void;
}

/** `skipBadMailboxes`: go on without the mailboxes that cannot be imported. */
export async function planAdoption(
  comparison: Comparison,
  connection: AriConnection,
  users: Adopter,
  skipBadMailboxes: boolean,
): Promise<AdoptionPlan> {
  const { site, users: usersPlan } = comparison;
  const stopping = usersPlan.changes ? (skipBadMailboxes ? [] : usersPlan.leftOut) : usersPlan.differences;
  const advice = usersPlan.changes ? ' To go on without it, add --skip-bad-mailboxes.' : '';
  const obstacles = [
    ...comparison.obstacles,
    ...stopping.map(({ where, what, fix }) => `${where}: ${what}. ${fix}${advice}`),
  ];
  if (site.table && pinsIn(usersPlan.rows).length > 0 && !(await isWritable(site.asterisk)))
    obstacles.push(`${site.table.place}: Asterisk cannot write a placeholder there. ${HOW_TO_ALLOW}`);
  const notes: string[] = [];
  const login = hasVmgatesRealtime(site) ? null : await realtimeLogin(site, users, notes);
  if (login) planRealtime(site, login);
  for (const server of agiServers(site.loaded))
    notes.push(
      `vmgate cannot see what ${server} runs. If that is VoiceMailMain, have it send GOSUB vmgate-voicemailmain mailbox 1 MAILBOX.`,
    );
  const warnings = [
    ...site.voicemailRemarks.warnings,
    // The mailboxes keep their options, as they stay in Asterisk's files.
    ...usersPlan.warnings.filter(({ message }) => !message.includes('is not carried over')),
    ...site.remarks.warnings.filter(({ message }) => /#exec|never closed/.test(message)),
  ];
  return { ...comparison, connection, obstacles, setsUpRealtime: login !== null, warnings, notes };
}

const LEND_CREATEROLE =
  'Or let it make that login: as a superuser, run "ALTER ROLE ... CREATEROLE" on the user in DATABASE_URL, ' +
  'run "vmgate adopt" again, and take the right back with NOCREATEROLE.';

async function realtimeLogin(site: Site, users: Adopter, notes: string[]): ReturnType<Adopter['realtimeLogin']> {
  const why = whyNoRealtime(site);
  const login = why ? null : await users.realtimeLogin();
  const where = site.isFreePbx ? 'in FreePBX' : site.table ? 'to your table' : 'to voicemail.conf';
  if (!login)
    notes.push(
      `A user who is added only in vmgate will have no mailbox, because ${why ?? 'Asterisk cannot be given a login to the database'}. ` +
        `Add each new mailbox ${where}.${why ? '' : ` ${LEND_CREATEROLE}`}`,
    );
  return login;
}

export const changesNothing = (plan: AdoptionPlan): boolean =>
  plan.site.draft.files.length + plan.modulesToLoad.length + plan.users.withoutPin.length === 0 &&
  plan.differences.every(({ is }) => is === 'named') &&
  pinsIn(plan.users.rows).length === 0 &&
  !plan.promptFolder &&
  !plan.recordingFolder;
