import { SCHEDULER } from '../admin/tasks/scheduler.js';
import type { Backlog } from '../auth/outbox.js';
import { catchUp, heldBacklog } from '../postgres/backlog.js';
import type { Core } from './core.js';

/** Shorter waits are everyday contention. */
const WORTH_LOGGING_SECONDS = 2;

const WAITING_FOR = {
  row: 'rows that an open transaction holds',
  postgres: 'PostgreSQL',
  redis: 'Redis',
} as const;

/** Keeps the backlogs in the metrics, and logs the beginning and the end of each. */
export class BacklogWatch {
  private readonly logged = new Set<string>();

  constructor(private readonly core: Core) {}

  async checkRows(): Promise<void> {
    const { pageDatabase, log } = this.core;
    const left = await catchUp(pageDatabase, SCHEDULER).catch((error: unknown) => {
      log.debug({ err: error }, 'could not write the backlog');
      return heldBacklog(pageDatabase);
    });
    this.report('row', left);
  }

  checkMemory(): void {
    for (const store of ['postgres', 'redis'] as const) this.report(store, this.core.undelivered[store]);
  }

  private report(waitingFor: keyof typeof WAITING_FOR, backlog: Backlog): void {
    const { metrics, log } = this.core;
    metrics.backlog(waitingFor, backlog);
    if (backlog.seconds >= WORTH_LOGGING_SECONDS && !this.logged.has(waitingFor)) {
      this.logged.add(waitingFor);
      log.warn({ waitingFor, ...backlog }, `writes are waiting for ${WAITING_FOR[waitingFor]}`);
    } else if (backlog.writes === 0 && this.logged.delete(waitingFor)) {
      log.info({ waitingFor }, 'the backlog has been written');
    }
  }
}
