import type { Account, EnrollmentStep, Identity, Lookup, Origin, SiteSettings } from '../auth/account.js';
import { generation } from '../auth/sessions/session.js';
import type { AccountStore, Proof, SecretChange } from '../auth/stores.js';
import type { CredentialKind } from '../policy/rule.js';
import { raiseLock } from './backlog.js';
import { type Database, only, type Transaction, type Work } from './database.js';
import { ACCOUNT, RULE, SETTINGS } from './projections.js';

const MATCH: Readonly<Record<Identity['by'], string>> = {
  id: 'u.id = $1',
  alias: 'u.id = (SELECT vmgate._user_with_alias($1))',
  number: 'u.id = (SELECT vmgate._user_with_number($1))',
  mailbox: `lower(u.extension) = lower(split_part($1, '@', 1)) AND lower(u.mailbox_context) = lower(split_part($1, '@', 2))`,
  // Asterisk looks in its own files first.
  search: `u.id = (SELECT (array_agg(id))[1] FROM (
    SELECT id FROM vmgate._mailboxes_named($1) ORDER BY mailbox_in_pbx DESC FETCH FIRST ROW WITH TIES) AS first HAVING count(*) = 1)`,
  nobody: '$1::text IS NULL',
};

/** On the database, it commits each change itself. On a transaction, its changes are part of that. */
export class PostgresAccountStore implements AccountStore {
  constructor(private readonly database: Database | Transaction) {}

  private atomically<T>(origin: Origin, work: Work<T>): Promise<T> {
    return 'origin' in this.database ? work(this.database) : this.database.transaction(origin, work);
  }

  async settings(): Promise<SiteSettings> {
    const text = `SELECT ${SETTINGS} AS settings FROM vmgate.settings s`;
    return only(await this.database.query<{ settings: SiteSettings }>({ name: 'settings', text })).settings;
  }

  async lookUp(identity: Identity, kind: CredentialKind): Promise<Lookup> {
    const text = `
      SELECT ${SETTINGS} AS settings, ${RULE} AS rule, (
        SELECT ${ACCOUNT} FROM vmgate.users u
        JOIN vmgate._credentials c ON c.user_id = u.id AND c.kind = $2::text
        JOIN vmgate.authentication_rules r ON r.name = c.rule
        WHERE ${MATCH[identity.by]}) AS account
      FROM vmgate.settings s
      JOIN vmgate.user_templates t ON t.name = s.default_template
      JOIN vmgate.authentication_rules r ON r.name = CASE $2::text WHEN 'pin' THEN t.pin_rule ELSE t.password_rule END`;
    const found = only(await this.database.query<Lookup>({ name: `by-${identity.by}`, text }, [identity.value, kind]));
    return { ...found, rule: found.account?.credential.rule ?? found.rule };
  }

  async ownerOfNumber(spellings: readonly string[], context: string | null): Promise<string | null> {
    const text = `
      SELECT (array_agg(id))[1] AS id FROM (
        SELECT id FROM unnest($1::text[]) WITH ORDINALITY AS s (spelling, place), unnest(vmgate._users_with_number(spelling, $2)) AS id
        ORDER BY place > 1 FETCH FIRST ROW WITH TIES) AS best HAVING count(DISTINCT id) = 1`;
    const [owner] = await this.database.query<{ id: string }>({ name: 'owner', text }, [spellings, context]);
    return owner?.id ?? null;
  }

  async recentHashes({ id, credential }: Account, earlier: number): Promise<string[]> {
    const rows = await this.database.query<{ hash: string }>(
      'SELECT hash FROM vmgate._secrets WHERE user_id = $1 AND kind = $2 ORDER BY id DESC LIMIT $3',
      [id, credential.kind, earlier + 1],
    );
    return rows.map((row) => row.hash);
  }

  async generations(userIds: readonly string[], kind: CredentialKind): Promise<Map<string, string>> {
    const rows = await this.database.query<{ id: string; secret: string | null; epoch: number }>(
      `SELECT u.id, s.id AS secret, u.session_epoch AS epoch FROM vmgate.users u
       LEFT JOIN vmgate._secrets s ON s.user_id = u.id AND s.kind = $2 AND s.is_current WHERE u.id = ANY ($1)`,
      [userIds, kind],
    );
    return new Map(rows.map(({ id, secret, epoch }) => [id, generation(Number(secret), epoch)]));
  }

  replaceSecret({ account, hash, mustChange, byOwner, lock, origin }: SecretChange): Promise<number | null> {
    const { kind, secret } = account.credential;
    const key = [account.id, kind];
    return this.atomically(origin, async (transaction) => {
      const held = await transaction.query(
        'SELECT FROM vmgate.credentials WHERE user_id = $1 AND kind = $2 FOR UPDATE',
        key,
      );
      const [current] = await transaction.query<{ id: string }>(
        'SELECT id FROM vmgate._secrets WHERE user_id = $1 AND kind = $2 AND is_current',
        key,
      );
      if (held.length === 0 || (byOwner && Number(current?.id ?? 0) !== (secret?.id ?? 0))) return null;
      if (lock) await raiseLock(transaction, account, lock);
      const stored = await transaction.query<{ id: string }>('SELECT vmgate._store_secret($1, $2, $3, $4, $5) AS id', [
        ...key,
        hash,
        mustChange,
        byOwner,
      ]);
      return Number(only(stored).id);
    });
  }

  async recordSignIn(attemptId: string, account: Account, origin: Origin, proof: Proof): Promise<void> {
    // A row that is held is not waited for: `_catch_up` writes it later.
    // If this times out, the refusal that follows takes the same key, whichever of the two arrives first.
    const text = `
      WITH seen AS (UPDATE vmgate.users SET last_sign_in_at = now()
        WHERE id = (SELECT id FROM vmgate.users WHERE id = $2 FOR NO KEY UPDATE SKIP LOCKED) RETURNING 1),
      put_off AS (INSERT INTO vmgate._pending_sign_ins (user_id, at) SELECT $2, now() WHERE NOT EXISTS (SELECT FROM seen))
      INSERT INTO vmgate.audit_events (key, user_id, extension, alias, credential, interface, source, event, reason)
      VALUES ($1, $2, $3, $4, $5, $6, $7, 'sign_in_ok', nullif($8, 'typed')) ON CONFLICT (key) DO NOTHING`;
    const { id, extension, alias, credential } = account;
    const values = [attemptId, id, extension, alias, credential.kind, origin.interface, origin.source, proof];
    await this.database.query({ name: 'sign-in', text }, values);
  }

  advanceEnrollment({ id }: Account, next: EnrollmentStep | null, origin: Origin): Promise<void> {
    return this.atomically(origin, async (transaction) => {
      const advanced = await transaction.query(
        `UPDATE vmgate.users SET needs_enrollment = $2::text IS NOT NULL, enrollment_step = coalesce($2, 'name')
         WHERE id = $1 AND needs_enrollment RETURNING id`,
        [id, next],
      );
      if (advanced.length > 0 && !next)
        await transaction.query(`SELECT vmgate._audit($1, NULL, 'enrolled', NULL)`, [id]);
    });
  }
}
