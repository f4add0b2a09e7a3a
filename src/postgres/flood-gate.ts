import type { AuditEvent } from '../auth/stores.js';

const WINDOW_MS = 10 * 60_000;
const ROWS_PER_WINDOW = 100;

/** Bounds the rows that one user's like events can add. The rest of a window's are counted, and written as one. */
export class FloodGate {
  private readonly seen = new Map<string, { count: number; last: AuditEvent }>();
  private readonly timer = setInterval(() => this.endWindow(), WINDOW_MS).unref();

  constructor(private readonly write: (event: AuditEvent, repeats?: number) => void) {}

  pass(event: AuditEvent): void {
    const kind = [event.account?.id, event.kind, event.event, event.reason].join();
    const count = (this.seen.get(kind)?.count ?? 0) + 1;
    this.seen.set(kind, { count, last: event });
    if (count <= ROWS_PER_WINDOW) this.write(event);
  }

  close(): void {
    clearInterval(this.timer);
    this.endWindow();
  }

  private endWindow(): void {
    for (const { count, last } of this.seen.values())
      if (count > ROWS_PER_WINDOW) this.write(last, count - ROWS_PER_WINDOW);
    this.seen.clear();
  }
}
