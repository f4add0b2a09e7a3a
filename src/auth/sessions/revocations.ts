import type { Account } from '../account.js';
import type { AccountStore } from '../stores.js';
import { generationOf } from './session.js';

const CHECK_MS = 2000;

/**
 * Finds the long sessions that a change of account should end. Such changes are made in SQL, which tells no one,
 * so it asks. While the database is down, sessions are left alone.
 */
export class Revocations {
  private readonly watched: Set<{ account: Account; end: () => void }> = new Set();
  private readonly timer = setInterval(() => void this.check(), CHECK_MS).unref();

  constructor(private readonly accounts: AccountStore) {}

  /** Calls `end` once the account is no longer as it is here. Returns the function that stops watching. */
  watch(account: Account, end: () => void): () => void {
    const watch = { account, end };
    this.watched.add(watch);
    return () => void this.watched.delete(watch);
  }

  close(): void {
    clearInterval(this.timer);
  }

  private async check(): Promise<void> {
    for (const kind of ['pin', 'password'] as const) {
      const watches = [...this.watched].filter(({ account }) => account.credential.kind === kind);
      const ids = [...new Set(watches.map(({ account }) => account.id))];
      const current = ids.length > 0 && (await this.accounts.generations(ids, kind).catch(() => null));
      for (const watch of watches) {
        if (current && current.get(watch.account.id) !== generationOf(watch.account) && this.watched.delete(watch))
          watch.end();
      }
    }
  }
}
