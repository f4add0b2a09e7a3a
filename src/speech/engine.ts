import { availableParallelism } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Recognition, SpeechRecogniser } from '../call/speech.js';
import { fetchSpeechFiles } from './files.js';
import type { Setup } from './messages.js';
import type { TranscriptionService } from './service.js';
import { Worker } from './worker.js';

/** Each embedded recogniser takes a core while it works, and about half a gigabyte. */
const MAX_WORKERS = 2;
const CALLERS_PER_WORKER = { embedded: 4, service: 16 };
const RESTART_MS = 5000;
const REFETCH_MS = 60_000;
/** How long `fault` goes on naming one that has passed. */
const REMEMBER_MS = 300_000;

/** Keeps the recognising processes running, and shares callers between them. It never makes a caller wait for one. */
export class SpeechEngine implements SpeechRecogniser {
  private readonly workers = new Set<Worker>();
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;
  private whyDown = 'the recogniser is still starting';
  /** The cause that the log has given since a recogniser last became ready. */
  private logged = '';
  private trouble = { cause: '', at: Number.NEGATIVE_INFINITY };

  /** Without a `service`, it is the embedded one. */
  constructor(
    private readonly service: TranscriptionService | null,
    private readonly log: Logger,
  ) {
    this.running = this.run();
  }

  /** Why callers are being asked for keys, or lately were. Null if all is well. */
  get fault(): string | null {
    if (this.ready.length === 0) return this.whyDown;
    const { cause, at } = this.trouble;
    return performance.now() - at < REMEMBER_MS ? `in the last five minutes, ${cause}` : null;
  }

  start(enough: number): Recognition | null {
    const [worker] = this.ready.sort((one, other) => one.load - other.load);
    if (!worker) return null;
    if (worker.load < CALLERS_PER_WORKER[this.service ? 'service' : 'embedded']) return worker.start(enough);
    this.note('more callers wanted to speak at once than can be listened to');
    return null;
  }

  async close(): Promise<void> {
    this.stopping.abort();
    for (const worker of this.workers) worker.kill('the server is stopping');
    await this.running;
  }

  private get ready(): Worker[] {
    return [...this.workers].filter(({ state }) => state === 'ready');
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    const { service } = this;
    while (!signal.aborted) {
      try {
        const folders = await fetchSpeechFiles(!service, { progress: (message) => this.log.info(message), signal });
        const count = service ? 1 : Math.min(MAX_WORKERS, availableParallelism());
        await Promise.all(Array.from({ length: count }, () => this.keepWorker({ folders, service })));
      } catch (error) {
        this.down((error as Error).message);
        await delay(REFETCH_MS, null, { signal }).catch(() => {});
      }
    }
  }

  private async keepWorker(setup: Setup): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const worker = new Worker(setup, (state) => {
        if (state === 'ready') {
          this.log.info('a speech recogniser is ready');
          this.logged = '';
        }
        if (state === 'slow') this.note('the recogniser was too slow');
      });
      this.workers.add(worker);
      this.note(await worker.ended);
      this.workers.delete(worker);
      await delay(RESTART_MS, null, { signal }).catch(() => {});
    }
  }

  private note(cause: string): void {
    this.trouble = { cause, at: performance.now() };
    this.down(cause);
  }

  private down(cause: string): void {
    if (cause !== this.logged && !this.stopping.signal.aborted)
      this.log.warn({ cause }, 'callers are being asked to key their PIN');
    this.whyDown = cause;
    this.logged = cause;
  }
}
