/** vmgate's side of the comparison with one PBX, in PostgreSQL. */
import type { Origin } from '../../auth/account.js';
import { keyOf, type Mailbox, nameOf } from '../../call/line.js';
import type { RuleChange } from '../../pbx/compare/difference.js';
import type { KnownUser, Rehearsal, UserChanges, Users, VmgateState } from '../../pbx/compare/users.js';
import type { Database, Transaction } from '../../postgres/database.js';
import { loadState } from './state.js';
import { type Writer, writeChanges } from './write-changes.js';

/** An earlier release's user has no row in `_pbx_mailboxes`, and a former holder has no extension. */
const TAKEN = `
  SELECT user_id, hash FROM vmgate._secrets WHERE kind = 'pin' AND imported AND user_id IN (
    SELECT user_id FROM vmgate._pbx_mailboxes WHERE mailbox = $1
    UNION SELECT id FROM vmgate.users WHERE lower(extension) = lower($2) AND lower(mailbox_context) = lower($3)) ORDER BY id`;

const ENTER = 'INSERT INTO vmgate._pbxs (name) VALUES ($1) ON CONFLICT DO NOTHING';
/** A PBX that has been renamed leaves a row behind, which has no mailboxes once these have been seen here. */
const COMPARED = `
  WITH renamed AS (DELETE FROM vmgate._pbxs p WHERE name <> $1 AND coalesce(follower_due_at, '-infinity') < now()
    AND NOT EXISTS (SELECT FROM vmgate._pbx_mailboxes WHERE pbx = p.name AND removed_at IS NULL) RETURNING option_s)
  UPDATE vmgate._pbxs SET is_adopted = true, compared_at = to_timestamp($2 / 1000.0),
    option_s = coalesce(option_s, (SELECT max(option_s) FROM renamed)) WHERE name = $1`;

const RAISE_MINIMUM = 'UPDATE vmgate.authentication_rules SET min_length = $2 WHERE name = $1 AND min_length < $2';

/** Thrown within a transaction to undo it. */
class Rehearsed extends Error {
  constructor(readonly rehearsal: Rehearsal) {
    super();
  }
}

export class PbxUsers implements Users {
  constructor(
    private readonly database: Database,
    private readonly origin: Origin,
    private readonly writer: Writer,
  ) {}

  state(): Promise<VmgateState> {
    return loadState(this.database, this.writer.pbx);
  }

  async wasTaken(mailbox: Mailbox, pin: string): Promise<boolean> {
    const values = [keyOf(mailbox), mailbox.extension, mailbox.context];
    for (const { user_id, hash } of await this.database.query<{ user_id: string; hash: string }>(TAKEN, values))
      if (await this.writer.hasher?.recognises(user_id, hash, pin)) return true;
    return false;
  }

  async hasPin({ id }: KnownUser, pin: string): Promise<boolean> {
    const query = `SELECT hash FROM vmgate._secrets WHERE (user_id, kind) = ($1, 'pin') AND is_current AND imported`;
    const [current] = await this.database.query<{ hash: string }>(query, [id]);
    return Boolean(current && (await this.writer.hasher?.recognises(id, current.hash, pin)));
  }

  async rehearse(changes: UserChanges): Promise<Rehearsal> {
    if (changes.mailboxes.length + changes.removed.length === 0)
      return { refused: new Map(), unchanged: new Set(), weakPins: 0, warnings: [] };
    return this.transaction(async (transaction) => {
      throw new Rehearsed(await writeChanges(transaction, changes, this.writer, true));
    }).catch((error: unknown) => (error instanceof Rehearsed ? error.rehearsal : Promise.reject(error)));
  }

  apply(changes: UserChanges, rules: readonly RuleChange[]): Promise<void> {
    return this.transaction(async (transaction) => {
      const [refusal] = (await writeChanges(transaction, changes, this.writer, false)).refused;
      if (refusal) throw new Error(`mailbox ${nameOf(refusal[0])}: ${refusal[1]}`);
      // After the PINs, as a longer minimum applies only to the next one, in Asterisk too.
      for (const { rule, minLength } of rules) await transaction.query(RAISE_MINIMUM, [rule, minLength]);
      await transaction.query(COMPARED, [this.writer.pbx, changes.comparedAt]);
    });
  }

  async pinsAreGone(mailboxes: readonly Mailbox[]): Promise<void> {
    const update = `UPDATE vmgate._pbx_mailboxes SET seen = seen || '{"pinRemains": false}' WHERE mailbox = ANY ($1) AND removed_at IS NULL`;
    if (mailboxes.length > 0) await this.database.query(update, [mailboxes.map(keyOf)]);
  }

  /** A row that an open transaction holds is refused, and so holds up no other. */
  private transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.database.transaction(this.origin, async (transaction) => {
      await transaction.query(ENTER, [this.writer.pbx]);
      await transaction.query(`SET LOCAL lock_timeout = '250ms'`);
      return work(transaction);
    });
  }
}
