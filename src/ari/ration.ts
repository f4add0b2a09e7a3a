import { setTimeout as delay } from 'node:timers/promises';
import type { Gate } from '../call/gate.js';
import type { Rest } from './rest.js';

const GRANT_MS = 50;
const RENEW_MS = 1000;
/** Rationing ends by itself after this long, should this node die. */
const LASTS_SECONDS = 4;
/** The dialplan counts a node's calls in so many variables. */
const TALLIES = 10;

/**
 * While a node is short of room, tells the dialplan how many more calls to offer it, by global variables. The dialplan
 * passes the rest on for a fraction of the work, and counts those that no node takes. If a grant is late, fewer calls
 * come, never more.
 */
export class Ration {
  private isRunning = false;
  private readonly counted: number[] = [];
  private nextTally = 0;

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
    await this.countAll();
  }

  /** Counts the last calls of a node that is stopping. */
  async close(): Promise<void> {
    if (this.isRunning) await this.countAll().catch(() => {});
  }

  /** The time is Asterisk's own, as its clock may differ. */
  private async run(): Promise<void> {
    for (let wasShort = true; wasShort; ) {
      const [now] = await Promise.all([this.read('EPOCH'), this.grant(true)]);
      await this.write('FULL', now + LASTS_SECONDS);
      wasShort = false;
      for (const end = performance.now() + RENEW_MS; performance.now() < end; ) {
        await Promise.all([this.grant(false), this.count(this.nextTally++ % TALLIES), delay(GRANT_MS)]);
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

  private async countAll(): Promise<void> {
    for (let tally = 0; tally < TALLIES; tally++) await this.count(tally);
  }

  /** A tally begins again when Asterisk restarts. It can also slip back a little, if two calls add to it at once. */
  private async count(tally: number): Promise<void> {
    const total = await this.read(`VMGATE_TURNED_AWAY${tally}_${this.app}`);
    const before = this.counted[tally] ?? total;
    this.counted[tally] = total;
    this.gate.noteTurnedAway(total < before / 2 ? total : Math.max(total - before, 0));
  }

  private async read(variable: string): Promise<number> {
    return Number((await this.rest.asterisk.getGlobalVar({ variable })).value) || 0;
  }

  private write(name: string, value: string | number): Promise<unknown> {
    return this.rest.asterisk.setGlobalVar({ variable: `VMGATE_${name}_${this.app}`, value: String(value) });
  }
}
