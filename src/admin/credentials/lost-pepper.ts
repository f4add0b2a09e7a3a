import type { CredentialContext } from '../../auth/context.js';
import { UNSEALED } from '../../auth/secrets/hash-format.js';
import type { Keyring } from '../../auth/secrets/keyring.js';
import type { Queryable, Transaction } from '../../postgres/database.js';
import { SHORT_NAME } from '../../postgres/projections.js';
import type { OneTimePin } from './pins.js';
import { issuePin } from './pins.js';

export interface LostSecret {
  readonly id: string;
  readonly extension: string | null;
  readonly alias: string;
  /** `central`: a PIN that the centre will send again. */
  readonly what: 'pin' | 'central' | 'password' | 'administrator';
}

export interface Loss {
  readonly secrets: readonly LostSecret[];
  readonly branches: readonly string[];
  /** The aliases of those whose authenticator app can no longer be checked. */
  readonly secondFactors: readonly string[];
  /** Current and earlier ones. */
  readonly hashes: number;
}

const IS_LOST = 'pepper_id <> ALL ($1)';
const readable = (keyring: Keyring): string[] => [UNSEALED, ...keyring.ids];

/** What was stored under a pepper that is not configured. */
export async function findLoss(database: Queryable, keyring: Keyring): Promise<Loss> {
  const known = [readable(keyring)];
  const secrets = await database.query<LostSecret>(
    `SELECT u.id, ${SHORT_NAME} AS extension, u.alias, CASE
       WHEN s.kind = 'pin' THEN CASE WHEN u.id IN (SELECT user_id FROM vmgate._provisioned) THEN 'central' ELSE 'pin' END
       WHEN u.is_admin THEN 'administrator' ELSE 'password' END AS what
     FROM vmgate._secrets s JOIN vmgate.users u ON u.id = s.user_id
     WHERE s.is_current AND ${IS_LOST} AND NOT (s.kind = 'password' AND u.directory) ORDER BY u.extension, u.alias`,
    known,
  );
  const branches = await database.query<{ name: string }>(
    `SELECT name FROM vmgate.branches WHERE ${IS_LOST} ORDER BY 1`,
    known,
  );
  const [all] = await database.query<{ count: string }>(`SELECT count(*) FROM vmgate._secrets WHERE ${IS_LOST}`, known);
  const factors = await database.query<{ alias: string }>(
    `SELECT alias FROM vmgate._second_factors JOIN vmgate.users ON id = user_id WHERE ${IS_LOST} ORDER BY 1`,
    known,
  );
  return {
    secrets,
    secondFactors: factors.map(({ alias }) => alias),
    branches: branches.map(({ name }) => name),
    hashes: Number(all?.count),
  };
}

/** Drops those hashes, and gives a one-time PIN for each lost PIN. Nothing changes unless `deliver` returns. */
export async function startAfresh(
  transaction: Transaction,
  { keyring, hasher }: CredentialContext,
  deliver: (pins: readonly OneTimePin[]) => void,
): Promise<Loss> {
  const loss = await findLoss(transaction, keyring);
  const known = readable(keyring);
  await transaction.query(
    `WITH dropped AS (DELETE FROM vmgate._secrets WHERE ${IS_LOST} RETURNING *)
       SELECT vmgate._audit(user_id, kind, kind || '_removed', 'pepper_lost') FROM dropped WHERE is_current`,
    [known],
  );
  await transaction.query(`DELETE FROM vmgate._second_factors WHERE ${IS_LOST}`, [known]);
  // Their logins stay unreadable until they are added again, but no longer stop a server from starting.
  await transaction.query(`UPDATE vmgate.branches SET pepper_id = $2 WHERE ${IS_LOST}`, [
    known,
    keyring.currentIds.pin,
  ]);
  const pins: OneTimePin[] = [];
  for (const { id, extension, alias, what } of loss.secrets) {
    if (what === 'pin' && extension)
      pins.push({ extension, alias, pin: await issuePin(transaction, hasher, id, true) });
  }
  if (pins.length > 0) deliver(pins);
  return loss;
}
