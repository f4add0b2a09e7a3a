import { setTimeout as delay } from 'node:timers/promises';
import type { Rest } from './rest.js';

const CHECK_MS = 50;
/** The flag clears itself after this long, should this node die. */
const LASTS_SECONDS = 2;

/** Tells the dialplan, by a global variable, to offer this node no calls for now. */
export class OverloadFlag {
  private isSet = false;

  constructor(
    private readonly rest: Rest,
    private readonly app: string,
    private readonly isFull: () => boolean,
  ) {}

  update(): void {
    if (this.isSet || !this.isFull()) return;
    this.isSet = true;
    // If Asterisk cannot be told, calls are still turned away one by one.
    this.keepSet()
      .catch(() => {})
      .finally(() => {
        this.isSet = false;
      });
  }

  /** The time is Asterisk's own, as its clock may differ. Each command is also a fresh measure of the delay. */
  private async keepSet(): Promise<void> {
    const { asterisk } = this.rest;
    const variable = `VMGATE_FULL_${this.app}`;
    do {
      const { value: now } = await asterisk.getGlobalVar({ variable: 'EPOCH' });
      await asterisk.setGlobalVar({ variable, value: String(Number(now) + LASTS_SECONDS) });
      await delay(CHECK_MS);
    } while (this.isFull());
    await asterisk.setGlobalVar({ variable, value: '0' });
  }
}
