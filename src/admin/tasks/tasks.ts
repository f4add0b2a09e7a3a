import { only, type Transaction } from '../../postgres/database.js';

/** Resolves to how many things it acted on. */
export type Task = (transaction: Transaction) => Promise<number>;

const counting =
  (statement: string): Task =>
  async (transaction) =>
    only(
      await transaction.query<{ count: number }>(
        `WITH done AS (${statement} RETURNING 1) SELECT count(*)::int FROM done`,
      ),
    ).count;

/** A branch that has been out of touch may yet report a sign-in. A user whose row is held is left for the next run. */
const MARK_IDLE = `
  UPDATE vmgate.users SET active = false WHERE id = ANY (ARRAY(
    SELECT u.id FROM vmgate.users u JOIN vmgate._idle_users i ON i.id = u.id
    WHERE u.active AND NOT EXISTS (SELECT FROM vmgate._pending_sign_ins WHERE user_id = u.id) AND NOT EXISTS (
      SELECT FROM vmgate.branch_users JOIN vmgate.branches ON name = branch WHERE user_id = u.id AND last_success_at < i.deadline)
    FOR NO KEY UPDATE OF u SKIP LOCKED))`;

export const TASKS = {
  'inactive-users': async (transaction) => {
    // An idle administrator is refused whether marked or not, and must not keep the others from being marked.
    await transaction.query('SET LOCAL vmgate.allow_no_admin = on');
    return counting(MARK_IDLE)(transaction);
  },
  'trim-audit': counting(`
    DELETE FROM vmgate.audit_events WHERE at < (SELECT now() - nullif(audit_retention_days, 0) * interval '24 hours' FROM vmgate.settings)`),
} satisfies Record<string, Task>;
