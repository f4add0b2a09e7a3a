import { setTimeout as delay } from 'node:timers/promises';
import type { Gate } from '../call/gate.js';
import type { Rest } from './rest.js';

const GRANT_MS = 50;
const RENEW_MS = 1000;
/** Rationing ends by itself after this long, should this node die. */
const LASTS_SECONDS = 4;

/**
 * While a node is short of room, tells the dialplan how many more calls to offer it, by global variables. The dialplan
 * turns the rest away for a fraction of the work, and counts them. If a grant is late, fewer calls come, never more.
 */
export class Ration {
  private isRunning = false;
  private counted: number | null = null;

  constructor(
    private readonly rest: Rest,
    private readonly app: string,
    private readonly gate: Gate,
  ) {}

  update(): void {
    if (this.isRunning || !this.gate.isShort) return;
    this.isRunning = true;
    // If Asterisk cannot be told, calls are still turned away one by one.
    this.run()
      .catch(() => {})
      .finally(() => {
        this.isRunning = false;
      });
  }

  /** Also for a node that has just connected, whose name one that died may have left rationed. */
  async end(): Promise<void> {
    await this.write('FULL', 0);
    await this.count();
  }

  /** The time is Asterisk's own, as its clock may differ. */
  private async run(): Promise<void> {
    for (let wasShort = true; wasShort; ) {
      const [now] = await Promise.all([this.read('EPOCH'), this.count(), this.grant(true)]);
      await this.write('FULL', now + LASTS_SECONDS);
      wasShort = false;
      for (const end = performance.now() + RENEW_MS; performance.now() < end; ) {
        await Promise.all([this.grant(false), this.count(), delay(GRANT_MS)]);
        wasShort ||= this.gate.isShort;
      }
    }
    await this.end();
  }

  /** The dialplan knows a number by its digits. */
  private async grant(isRenewal: boolean): Promise<void> {
    const { calls, flood } = this.gate.allowance;
    await Promise.all([
      this.write('ROOM0', calls),
      flood && this.write('ROOM1', flood.calls),
      (flood || isRenewal) && this.write('FLOOD', flood?.number.replace(/\D/g, '') ?? 'none'),
    ]);
  }

  /** The count begins again when Asterisk restarts. It can also slip back a little, as two calls may add to it at once. */
  private async count(): Promise<void> {
    const total = await this.read(`VMGATE_TURNED_AWAY_${this.app}`);
    const before = this.counted;
    if (before !== null) this.gate.noteTurnedAway(total < before / 2 ? total : Math.max(total - before, 0));
    this.counted = total;
  }

  private async read(variable: string): Promise<number> {
    return Number((await this.rest.asterisk.getGlobalVar({ variable })).value) || 0;
  }

  private write(name: string, value: string | number): Promise<unknown> {
    return this.rest.asterisk.setGlobalVar({ variable: `VMGATE_${name}_${this.app}`, value: String(value) });
  }
}
