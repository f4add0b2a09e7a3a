import { existsSync, writeFileSync } from 'node:fs';
import type { OneTimePin } from '../admin/credentials/pins.js';
import { oneTimePinsCsv } from '../bulk/export.js';

/** The file in which a command hands over one-time PINs. Only its owner can read it, and it replaces no other. */
export class OneTimePinsFile {
  /** Null until there are PINs to write. */
  path: string | null = null;

  constructor(private readonly wanted?: string) {
    if (wanted && existsSync(wanted))
      throw new Error(`${wanted} exists, and may hold PINs that are still needed; choose another file`);
  }

  readonly write = (pins: readonly OneTimePin[]): void => {
    const path = this.wanted ?? `one-time-pins-${new Date().toISOString().replace(/\D/g, '')}.csv`;
    writeFileSync(path, oneTimePinsCsv(pins), { mode: 0o600, flag: 'wx', flush: true });
    this.path = path;
  };
}
