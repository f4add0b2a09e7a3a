/** Decides when to compare: after a change has settled, again soon after a fault, and now and then in any case. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { KnownUser } from '../compare/users.js';
import { ChangedMeanwhile } from '../files/disk.js';
import { withSiteLock } from '../files/site-lock.js';
import { type CaughtUp, catchUp, type Fault, type Following } from './catch-up.js';
import { LateEdits } from './late-edits.js';
import { releaseMemory } from './memory.js';
import type { Watch } from './watch.js';

const TICK_MS = 200;
/** FreePBX edits a mailbox by removing it and adding it, so one must stay away for this long. */
const REMOVAL_MS = 1000;
const LONGEST_RETRY_MS = 3000;
/** What keeps failing may take up this share of a core. */
const RETRY_SHARE = 0.2;
const TIMER_MS = 300_000;

export interface FollowerOptions extends Omit<Following, 'lateEdits' | 'confirmRemovals'> {
  readonly log: Logger;
  /** Null if the site is not adopted. */
  report(faults: readonly Fault[] | null): Promise<void>;
}

export class Follower {
  private readonly lateEdits = new LateEdits();
  private missingSince = new Map<string, number>();
  private watch: Watch | undefined;
  private said: readonly string[] = [];
  private tries = 0;

  constructor(private readonly options: FollowerOptions) {}

  async run(signal: AbortSignal): Promise<void> {
    let [dueAt, lastChanges] = [0, ''];
    while (!signal.aborted) {
      const changes = this.look();
      if (changes === lastChanges && (changes !== '' || performance.now() >= dueAt)) {
        dueAt = (await this.compare(signal)) + performance.now();
        lastChanges = '';
      } else lastChanges = changes;
      await delay(TICK_MS, null, { signal }).catch(() => {});
    }
    this.look();
  }

  private look(): string {
    try {
      for (const file of this.lateEdits.recover())
        this.options.log.info({ file }, 'kept an edit that was made at the same moment');
      return this.watch?.changes() ?? '';
    } catch (error) {
      this.options.log.warn({ err: error }, "could not look at Asterisk's files");
      this.watch = undefined;
      return 'unknown';
    }
  }

  /** Resolves to how long it may be until the next comparison. */
  private async compare(signal: AbortSignal): Promise<number> {
    const { folder, log } = this.options;
    const began = process.cpuUsage();
    const following = { ...this.options, lateEdits: this.lateEdits, confirmRemovals: this.confirmRemovals };
    let outcome: Pick<CaughtUp, 'isAdopted' | 'faults' | 'isUnsettled' | 'done'> & { watch?: Watch };
    try {
      outcome = await withSiteLock(folder, signal, () => catchUp(following));
    } catch (error) {
      if (error instanceof ChangedMeanwhile || signal.aborted) return 0;
      const fault = {
        where: folder,
        what: `nothing is being followed: ${(error as Error).message}`,
        fix: 'The follower keeps trying.',
      };
      outcome = { isAdopted: true, faults: [fault], isUnsettled: true, done: [] };
    }
    this.watch = outcome.watch;
    for (const { where, what, fix } of outcome.done) log.info({ where, found: what }, fix);
    const isReported = await this.report(outcome.isAdopted ? outcome.faults : null);
    await releaseMemory();

    const { user, system } = process.cpuUsage(began);
    this.tries = outcome.isUnsettled || !isReported ? this.tries + 1 : 0;
    if (this.tries === 0) return TIMER_MS;
    const soon = Math.min(this.tries * REMOVAL_MS, LONGEST_RETRY_MS);
    return this.tries < 3 ? soon : Math.max(soon, (user + system) / 1000 / RETRY_SHARE);
  }

  private readonly confirmRemovals = (missing: readonly KnownUser[]): KnownUser[] => {
    const now = performance.now();
    this.missingSince = new Map(missing.map(({ id }) => [id, this.missingSince.get(id) ?? now]));
    return missing.filter(({ id }) => now - (this.missingSince.get(id) ?? now) >= REMOVAL_MS);
  };

  /** Each fault is logged once. */
  private report(faults: readonly Fault[] | null): Promise<boolean> {
    const { log, folder, report } = this.options;
    const notAdopted = `${folder} is not adopted, so nothing is changed until "vmgate adopt" has been run`;
    const lines = faults?.map(({ where, what, fix }) => `${where}: ${what.replace(/\.$/, '')}. ${fix}`) ?? [notAdopted];
    const saying = lines.length > 0 ? lines : ['vmgate is in step with the PBX'];
    for (const line of saying.filter((each) => !this.said.includes(each)))
      log[lines.length > 0 ? 'warn' : 'info'](line);
    this.said = saying;
    return report(faults).then(
      () => true,
      () => false,
    );
  }
}
