import { stampOf } from '../files/disk.js';
import type { Include } from '../files/ini.js';
import type { TableWatch } from './table-watch.js';

/** A site that keeps its PINs in the spool has a file for each mailbox, so this many are looked at each time. */
const SECRETS_AT_A_TIME = 400;

/**
 * Knows when the files that a comparison read are no longer as it left them. It asks rather than waits to be told, as
 * that also sees through links, renamed folders and network file systems, and has no queue to overflow.
 */
export class Watch {
  private readonly files: string[];
  private readonly secrets: string[];
  private next = 0;

  constructor(
    private readonly stamps: Map<string, string>,
    private readonly includes: readonly Include[],
    readonly table: TableWatch | null,
  ) {
    const isSecret = (file: string): boolean => file.endsWith('/secret.conf');
    this.files = [...stamps.keys()].filter((file) => !isSecret(file));
    this.secrets = [...stamps.keys()].filter(isSecret);
  }

  /** Empty if nothing has changed. Otherwise it stays the same for as long as nothing changes again. */
  changes(): string {
    const differing = (files: readonly string[]): string[] =>
      files.flatMap((file) => (stampOf(file) === this.stamps.get(file) ? [] : `${file} ${stampOf(file)}`));
    const secrets = differing(this.secrets.slice(this.next, this.next + SECRETS_AT_A_TIME));
    if (secrets.length === 0)
      this.next = this.next + SECRETS_AT_A_TIME < this.secrets.length ? this.next + SECRETS_AT_A_TIME : 0;
    const found = this.includes.flatMap(({ files, find }) => {
      const now = find();
      return now.join() === files.join() ? [] : ['include', ...now.map(stampOf)];
    });
    return [...differing(this.files), ...secrets, ...found, ...(this.table?.hasChanged() ? ['table'] : [])].join('\n');
  }
}
