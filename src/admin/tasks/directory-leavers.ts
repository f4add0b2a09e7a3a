/** Sets inactive the users who have been disabled in the directory, or deleted from it. */
import type { Directory, Leaving } from '../../auth/stores.js';
import type { Transaction } from '../../postgres/database.js';
import { Refused } from '../refused.js';

const ASKED_AT_ONCE = 50;

export interface Leaver {
  readonly id: string;
  readonly alias: string;
  readonly active: boolean;
  readonly reason: Leaving;
}

export interface LeaverOptions {
  readonly dryRun?: boolean;
  /** However many entries have gone. */
  readonly force?: boolean;
}

interface DirectoryUser extends Omit<Leaver, 'reason'> {
  /** They have been acted on. If they are active, that is an administrator's decision. */
  readonly hasLeft: boolean;
}

const USERS = `
  SELECT id, alias, active, EXISTS (SELECT FROM vmgate._directory_leavers WHERE user_id = id) AS "hasLeft"
  FROM vmgate.users WHERE directory AND NOT EXISTS (SELECT FROM vmgate._provisioned WHERE user_id = id) ORDER BY alias`;

/** A user whose row is held is left for the next run. */
const DEACTIVATE = `
  WITH free AS MATERIALIZED (
    SELECT u.id, u.active, r.reason FROM jsonb_to_recordset($1) AS r (id uuid, reason text) JOIN vmgate.users u USING (id)
    FOR UPDATE OF u SKIP LOCKED),
  noted AS (INSERT INTO vmgate._directory_leavers SELECT id, reason FROM free ON CONFLICT DO NOTHING),
  done AS (UPDATE vmgate.users u SET active = false FROM free WHERE u.id = free.id AND free.active)
  SELECT id, vmgate._audit(id, NULL, 'left_directory', reason) FROM free WHERE active`;

/** More than this looks like a wrong filter or base: a tenth of the active users, from 2 to 100, and never all of them. */
const mostThatMayGo = (active: number): number =>
  Math.min(Math.max(2, Math.floor(active / 10)), 100, Math.max(active - 1, 0));

async function survey(
  directory: Directory,
  users: readonly DirectoryUser[],
  { force }: LeaverOptions,
): Promise<{ leavers: Leaver[]; back: DirectoryUser[] }> {
  const present = await directory.aliasesInGoodStanding();
  const isPresent = ({ alias }: DirectoryUser): boolean => present.has(alias.toLowerCase());
  const back = users.filter((user) => user.hasLeft && isPresent(user));
  const leavers: Leaver[] = [];
  const most = mostThatMayGo(users.filter(({ active, hasLeft }) => active && !hasLeft).length);
  // The listing may have been cut short, so nobody is judged by it: each is looked for as a sign-in would.
  const doubtful = users.filter((user) => !isPresent(user) && (user.active || !user.hasLeft));
  while (doubtful.length > 0) {
    const batch = doubtful.splice(0, ASKED_AT_ONCE);
    const reasons = await directory.whyLeft(batch.map(({ alias }) => alias));
    for (const [index, { hasLeft, ...user }] of batch.entries()) {
      const reason = reasons[index];
      if (reason && !hasLeft) leavers.push({ ...user, reason });
      if (!reason && hasLeft) back.push({ ...user, hasLeft });
    }
    const gone = leavers.filter(({ active, reason }) => active && reason === 'gone');
    if (gone.length > most && !force)
      throw new Refused(
        `too many users are missing from the directory at once (${gone.length} or more, such as ${gone[0]?.alias}), so nobody was set inactive. ` +
          'Check LDAP_FILTER and LDAP_BASE_DN. "vmgate task run directory-leavers --force --dry-run" lists them; if they have really left, leave out --dry-run',
      );
  }
  return { leavers, back };
}

/** Each leaving is acted on once, and nobody is set active again. Resolves to those who were set inactive. */
export async function deactivateLeavers(
  transaction: Transaction,
  directory: Directory,
  options: LeaverOptions = {},
): Promise<Leaver[]> {
  const users = await transaction.query<DirectoryUser>(USERS);
  if (users.length === 0) return [];
  const { leavers, back } = await survey(directory, users, options);
  if (options.dryRun) return leavers.filter(({ active }) => active);

  await transaction.query('DELETE FROM vmgate._directory_leavers WHERE user_id = ANY ($1)', [back.map(({ id }) => id)]);
  // A leaver must lose their access even if they are the last administrator.
  await transaction.query('SET LOCAL vmgate.allow_no_admin = on');
  const done = new Set(
    (await transaction.query<{ id: string }>(DEACTIVATE, [JSON.stringify(leavers)])).map(({ id }) => id),
  );
  return leavers.filter(({ id }) => done.has(id));
}
