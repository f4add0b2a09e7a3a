import type { Logger } from 'pino';
import type { Account, Origin } from '../auth/account.js';
import { type Backlog, Outbox } from '../auth/outbox.js';
import type { AuditEvent, AuditTrail, Lock } from '../auth/stores.js';
import { DataRefused } from '../auth/stores.js';
import { raiseLock } from './backlog.js';
import type { Database } from './database.js';
import { FloodGate } from './flood-gate.js';

const MAX_WAITING = 20_000;

const INSERT_EVENT = {
  name: 'audit',
  text: `
    INSERT INTO vmgate.audit_events (key, at, user_id, extension, alias, credential, interface, source, event, reason, detail, administrator)
    VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
    ON CONFLICT (key) DO UPDATE SET event = excluded.event, reason = excluded.reason`,
};

export class PostgresAuditTrail implements AuditTrail {
  /** Apart, so that a backlog of events never delays a lock. */
  private readonly locks = new Outbox(MAX_WAITING);
  private readonly events = new Outbox(MAX_WAITING);
  private readonly floodGate = new FloodGate((event, repeats) => this.write(event, repeats));

  constructor(
    private readonly database: Database,
    private readonly log: Logger,
  ) {}

  get backlog(): Backlog {
    const [locks, events] = [this.locks.backlog, this.events.backlog];
    return { writes: locks.writes + events.writes, seconds: Math.max(locks.seconds, events.seconds) };
  }

  record(event: AuditEvent): void {
    this.floodGate.pass(event);
  }

  private write({ key, event, reason, kind, account, origin, detail }: AuditEvent, repeats?: number): void {
    const user = [account?.id, account?.extension, account?.alias];
    const values = [
      key,
      new Date(),
      ...user,
      kind,
      origin.interface,
      origin.source,
      event,
      reason,
      repeats ? { repeats } : detail,
      origin.administrator,
    ];
    this.send(this.events, { event, extension: account?.extension }, () => this.database.query(INSERT_EVENT, values));
  }

  recordLock(account: Account, lock: Lock, origin: Origin): void {
    this.send(this.locks, { event: 'locked', extension: account.extension }, () =>
      this.database.transaction(origin, (transaction) => raiseLock(transaction, account, lock)),
    );
  }

  async close(): Promise<void> {
    this.floodGate.close();
    await Promise.all([this.locks.close(), this.events.close()]);
    const unwritten = this.backlog.writes;
    if (unwritten > 0) this.log.error({ unwritten }, 'stopped with audit records that PostgreSQL never received');
  }

  private send(outbox: Outbox, summary: object, write: () => Promise<unknown>): void {
    const queued = outbox.add(() =>
      write().catch((error: unknown) => {
        if (!(error instanceof DataRefused)) throw error;
        this.log.error({ ...summary, err: error }, 'PostgreSQL refused an audit record');
      }),
    );
    if (!queued) this.log.error(summary, 'dropped an audit record: too many are waiting for PostgreSQL');
  }
}
