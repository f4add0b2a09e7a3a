import { createHash } from 'node:crypto';
import { keyOf, type Mailbox } from '../../call/line.js';
import type { AsteriskCli } from '../console.js';
import { IN_TABLE, isPlaceholder, UNDIALLABLE } from '../files/placeholder-pin.js';
import { anyRow, literal } from '../table/commands.js';
import { listRows, type Row, textOf } from '../table/rows.js';
import type { Table } from '../table/table.js';

const GLANCE_MS = 1000;
/** The wait between readings grows with what one costs. */
const READING = { leastMs: 2000, msPerRow: 3, msPerContext: 200 };

const digestOf = (text: string): string => createHash('sha256').update(text).digest('base64');
const pinKey = (row: Mailbox, password: string): string => digestOf(`${keyOf(row)} ${password}`);

/**
 * Knows when the site's own table is no longer as a comparison left it. Nothing announces that, so it asks: often for any
 * row that has a PIN, which is one query, and less often for all the rows.
 */
export class TableWatch {
  private readonly digest: string;
  /** The passwords that the comparison left where they were. */
  private readonly left: ReadonlySet<string>;
  private readonly readingMs: number;
  private readonly isWhole: boolean;
  private glancedAt: number;
  private readAt: number;
  private isLooking = false;
  private isChanged = false;

  constructor(
    private readonly asterisk: AsteriskCli,
    table: Table,
    blanked: readonly Mailbox[],
  ) {
    const keys = new Set(blanked.map(keyOf));
    const rows = table.rows.map((row): Row => (keys.has(keyOf(row)) ? { ...row, password: IN_TABLE } : row));
    const contexts = new Set(rows.map(({ context }) => context)).size;
    this.digest = digestOf(textOf(rows));
    this.left = new Set(rows.flatMap((row) => (isPlaceholder(row.password) ? [] : pinKey(row, row.password))));
    this.readingMs = Math.max(READING.leastMs, rows.length * READING.msPerRow + contexts * READING.msPerContext);
    this.isWhole = table.unread.length === 0 && table.outage === null;
    this.glancedAt = this.readAt = performance.now();
  }

  /** It answers at once, from what it has seen so far, so that a slow database holds up no look at the files. */
  hasChanged(): boolean {
    if (!this.isChanged && !this.isLooking && performance.now() - this.glancedAt >= GLANCE_MS) {
      this.isLooking = true;
      void this.look(performance.now() - this.readAt >= this.readingMs).finally(() => {
        this.isLooking = false;
      });
    }
    return this.isChanged;
  }

  /** If Asterisk does not answer, a comparison is to say so. */
  async look(atAllRows: boolean): Promise<boolean> {
    this.isChanged = await (atAllRows ? this.differs() : this.hasNewPin()).catch(() => true);
    this.glancedAt = performance.now();
    if (atAllRows) this.readAt = this.glancedAt;
    return this.isChanged;
  }

  private async differs(): Promise<boolean> {
    return digestOf(textOf((await listRows(this.asterisk, 'once')).rows)) !== this.digest;
  }

  private async hasNewPin(): Promise<boolean> {
    if (!this.isWhole) return false;
    const match = `context > '' AND password > '' AND password <> ${literal(UNDIALLABLE)} AND password <>`;
    const row = await anyRow(this.asterisk, match, IN_TABLE);
    const [extension, context, password] = ['mailbox', 'context', 'password'].map((name) => row?.get(name));
    if (!extension || !context || !password || isPlaceholder(password)) return false;
    return !this.left.has(pinKey({ extension, context }, password));
  }
}
