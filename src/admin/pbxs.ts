import type { Queryable, Transaction } from '../postgres/database.js';

/** Something that a follower could not do. */
export interface FollowerFault {
  readonly where: string;
  readonly what: string;
  readonly fix: string;
}

export const FOLLOWER_STATES = ['running', 'stopped', 'never started'] as const;

export interface PbxStatus {
  /** Its host and configuration folder. */
  readonly name: string;
  readonly follower: (typeof FOLLOWER_STATES)[number];
  readonly faults: readonly FollowerFault[];
}

export const HOW_TO_FOLLOW = 'On the PBX, run "systemctl enable --now vmgate-follow", or keep "vmgate follow" running.';

/**
 * Every adopted PBX, and any whose follower cannot get as far as finding out. One that an earlier release adopted has no
 * name until it is followed.
 */
export const pbxStatuses = (database: Queryable): Promise<PbxStatus[]> =>
  database.query<PbxStatus>(`
    SELECT name, faults,
      CASE WHEN follower_due_at IS NULL THEN 'never started' WHEN follower_due_at > now() THEN 'running' ELSE 'stopped' END AS follower
    FROM vmgate._pbxs WHERE is_adopted OR faults <> '[]' AND follower_due_at > now()
    UNION ALL SELECT 'the PBX', '[]', 'never started'
    WHERE NOT EXISTS (SELECT FROM vmgate._pbxs) AND EXISTS (SELECT FROM vmgate.users WHERE mailbox_in_pbx) ORDER BY name`);

async function set(
  database: Queryable,
  pbx: string,
  column: string,
  value: string,
  ...values: unknown[]
): Promise<void> {
  await database.query(
    `INSERT INTO vmgate._pbxs (name, ${column}) VALUES ($1, ${value}) ON CONFLICT (name) DO UPDATE SET ${column} = excluded.${column}`,
    [pbx, ...values],
  );
}

/** The follower counts as running for this much longer. */
export const expectFollower = (database: Queryable, pbx: string, seconds: number): Promise<void> =>
  set(database, pbx, 'follower_due_at', 'now() + make_interval(secs => $2)', seconds);

export const setFaults = (database: Queryable, pbx: string, faults: readonly FollowerFault[]): Promise<void> =>
  set(database, pbx, 'faults', '$2', JSON.stringify(faults.map(({ where, what, fix }) => ({ where, what, fix }))));

export const chooseOptionS = (database: Queryable, pbx: string, choice: 'keep' | 'pin'): Promise<void> =>
  set(database, pbx, 'option_s', '$2', choice);

export async function noteUndone(database: Queryable, pbx: string): Promise<void> {
  await set(database, pbx, 'is_adopted', 'false');
  await setFaults(database, pbx, []);
}

export async function auditFileChange(transaction: Transaction, file: string): Promise<void> {
  await transaction.query(`INSERT INTO vmgate.audit_events (event, reason) VALUES ('pbx_file_changed', $1)`, [file]);
}
