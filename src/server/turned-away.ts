import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import type { AuditTrail } from '../auth/stores.js';
import type { Shortage } from '../call/gate.js';

const PERIOD_MS = 10_000;
/** A caller ID can be any text. */
const NUMBER = /^\+?\d{1,20}$/;

/** Records the calls that had no room: one warning and one audit event for each cause and period, however many there were. */
export class TurnedAway {
  private readonly tallies = new Map<Shortage['cause'], { calls: number; source: string | null }>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly audit: AuditTrail,
    private readonly log: Logger,
  ) {}

  note({ cause, number = '' }: Shortage, calls: number): void {
    const source = NUMBER.test(number) ? number : null;
    this.tallies.set(cause, { calls: calls + (this.tallies.get(cause)?.calls ?? 0), source });
    this.timer ??= setTimeout(() => this.flush(), PERIOD_MS).unref();
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const [cause, { calls, source }] of this.tallies) {
      this.log.warn({ cause, calls, source }, 'calls were turned away');
      this.audit.record({
        ...{ key: randomUUID(), event: 'calls_turned_away', reason: cause, detail: { calls } },
        ...{ kind: null, account: null, origin: { interface: 'phone', source } },
      });
    }
    this.tallies.clear();
  }
}
