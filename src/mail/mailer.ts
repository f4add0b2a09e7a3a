import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { SCHEDULER } from '../admin/tasks/scheduler.js';
import { RowHeld } from '../auth/stores.js';
import type { Database } from '../postgres/database.js';
import { BackOff } from './back-off.js';
import { compose, upToDate } from './compose.js';
import { isLinkKind, makeLink, withdrawLink } from './links.js';
import { type Outcome, recordOutcome } from './outcome.js';
import {
  type Answers,
  announceMailer,
  keepNotice,
  type Notice,
  noteAnswers,
  noteMailError,
  RENEW_MS,
  retryNotice,
  takeNotice,
} from './queue.js';
import { LoginRefused, type MailTransport, MessageRefused, Undeliverable } from './transport.js';
import type { Wording } from './wording.js';

const POLL_MS = 1000;
/** `vmgate._mail_is_on` allows a little longer than this. */
const ANNOUNCE_MS = 600_000;
/** A server that is stopping waits this long for a message on its way. */
const STOP_MS = 3000;

export interface MailerOptions {
  readonly database: Database;
  readonly transport: MailTransport;
  readonly wording: Wording;
  /** Where links lead; undefined when the pages are off. */
  readonly webUrl: URL | undefined;
  readonly log: Logger;
  /** Milliseconds, on a clock that never goes back. */
  readonly now: () => number;
}

/** Sends the notices that wait in PostgreSQL, one at a time, in the background. */
export class Mailer {
  private readonly stopping = new AbortController();
  private readonly breakingOff = new AbortController();
  private readonly backOff: BackOff;
  private running: Promise<void> | undefined;
  private announcedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: MailerOptions) {
    this.backOff = new BackOff(options.now);
  }

  async start(): Promise<void> {
    await this.announce();
    this.running = this.run();
  }

  async close(): Promise<void> {
    const stopped = (ms: number): Promise<unknown> => Promise.race([this.running, delay(ms, null, { ref: false })]);
    this.stopping.abort();
    await stopped(STOP_MS);
    this.breakingOff.abort();
    await stopped(POLL_MS);
  }

  private async announce(): Promise<void> {
    const { database, webUrl, now } = this.options;
    if (now() - this.announcedAt < ANNOUNCE_MS) return;
    await announceMailer(database, webUrl !== undefined);
    this.announcedAt = now();
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const mayGoOn = await this.sendNext().catch((error: unknown) =>
        this.options.log.debug({ err: error }, 'could not read the notices'),
      );
      if (!mayGoOn) await delay(POLL_MS, null, { signal }).catch(() => {});
    }
  }

  /** False if there was none, or the mail server is being left alone. */
  private async sendNext(): Promise<boolean> {
    const { database, webUrl, log } = this.options;
    await this.announce();
    const notice = !this.backOff.isWaiting && (await takeNotice(database, webUrl !== undefined));
    if (!notice) return false;
    // A renewal that landed after the outcome would undo its time for the next try.
    let renewed: Promise<unknown> = Promise.resolve();
    const renewing = setInterval(() => {
      renewed = renewed.then(() => Promise.all([keepNotice(database, notice), this.announce()])).catch(() => {});
    }, RENEW_MS);
    const answers = { ...notice.answers };
    try {
      const outcome = await this.deliver(notice, answers).finally(() => {
        clearInterval(renewing);
        return renewed;
      });
      if (outcome.is === 'too old') log.warn({ notice: notice.kind, alias: notice.alias }, 'gave up on a notice');
      await database.unlessHeld(SCHEDULER, (transaction) => recordOutcome(transaction, notice, answers, outcome));
    } catch (error) {
      if (!(error instanceof RowHeld)) throw error;
      await retryNotice(database, notice, null);
    }
    return true;
  }

  /** Tries each address that is not in `answers`, and adds those that answer for good. */
  private async deliver(queued: Notice, answers: Answers): Promise<Outcome> {
    const { database, log } = this.options;
    const notice = await upToDate(database, queued);
    if (!notice) return { is: 'no longer true' };
    const addresses = [...new Set(notice.email?.split('|'))].filter((address) => !Object.hasOwn(answers, address));
    if (notice.isStale && addresses.length > 0) return { is: 'too old' };

    const about = { notice: notice.kind, alias: notice.alias };
    let cause: string | null = null;
    for (const address of addresses) {
      const result = await this.sendTo(notice, address);
      if (result === 'not wanted') return { is: 'no longer true' };
      if (result === 'sent') log.info(about, 'sent a notice');
      else if (this.breakingOff.signal.aborted) return { is: 'put off', cause, waitMs: 0 };
      else log.error({ ...about, cause: result.message }, 'could not send a notice');

      if (result !== 'sent' && !(result instanceof MessageRefused)) return this.leaveServerAlone(result);
      this.backOff.reset();
      if (result === 'sent' || result instanceof Undeliverable) {
        answers[address] = result === 'sent' ? null : result.message;
        await noteAnswers(database, notice, answers);
      } else cause = `a notice to ${notice.alias} at ${address} failed: ${result.message}`;
      await noteMailError(database, null);
    }
    return cause ? { is: 'put off', cause } : { is: 'answered' };
  }

  private async sendTo(notice: Notice, address: string): Promise<'sent' | 'not wanted' | Error> {
    const { database, transport } = this.options;
    const { kind } = notice;
    const token = isLinkKind(kind)
      ? await database.unlessHeld(SCHEDULER, (transaction) => makeLink(transaction, notice, kind))
      : null;
    const message = (token || !isLinkKind(kind)) && compose(this.options, notice, address, token);
    if (!message) return 'not wanted';
    try {
      await transport.send(message, this.breakingOff.signal);
      return 'sent';
    } catch (error) {
      if (token && (error instanceof MessageRefused || error instanceof LoginRefused))
        await withdrawLink(database, token);
      return error as Error;
    }
  }

  /** Past the login, the message may be what upsets the server. So when the wait is over, another goes first. */
  private async leaveServerAlone(fault: Error): Promise<Outcome> {
    const waitMs = this.backOff.fail(fault);
    await noteMailError(this.options.database, fault.message);
    return { is: 'put off', cause: fault.message, waitMs: fault instanceof LoginRefused ? 0 : waitMs + 2 * POLL_MS };
  }
}
