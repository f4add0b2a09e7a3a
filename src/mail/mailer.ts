import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { SCHEDULER } from '../admin/tasks/scheduler.js';
import { formatTime } from '../admin/time.js';
import { fullName } from '../auth/account.js';
import { SECRET_NAMES } from '../auth/fault-text.js';
import { RowHeld } from '../auth/stores.js';
import type { Database } from '../postgres/database.js';
import { ASKING_PATH, isLinkKind, LINK_PATH, makeLink } from './links.js';
import {
  announceMailer,
  dropNotice,
  type Notice,
  noteAddress,
  noteMailError,
  retryNotice,
  takeNotice,
} from './queue.js';
import { templateFor } from './template-choice.js';
import { type MailMessage, type MailTransport, MessageRefused, Undeliverable } from './transport.js';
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
}

/** Sends the notices that wait in PostgreSQL, one at a time, in the background. */
export class Mailer {
  private readonly stopping = new AbortController();
  private running: Promise<void> | undefined;
  private announcedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: MailerOptions) {}

  async start(): Promise<void> {
    await this.announce();
    this.running = this.run();
  }

  async close(): Promise<void> {
    this.stopping.abort();
    await Promise.race([this.running, delay(STOP_MS, null, { ref: false })]);
    this.options.transport.close();
  }

  private async announce(): Promise<void> {
    if (performance.now() - this.announcedAt < ANNOUNCE_MS) return;
    await announceMailer(this.options.database, this.options.webUrl !== undefined);
    this.announcedAt = performance.now();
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

  /** False if there was none, or the mail server is not taking any. */
  private async sendNext(): Promise<boolean> {
    const { database, transport, webUrl, log } = this.options;
    await this.announce();
    const notice = await takeNotice(database, webUrl !== undefined);
    if (!notice) return false;
    const about = { notice: notice.kind, alias: notice.alias };
    let message: MailMessage | null;
    try {
      message = notice.isStale ? null : await this.compose(notice);
    } catch (error) {
      if (!(error instanceof RowHeld)) throw error;
      await retryNotice(database, notice, null);
      return true;
    }
    if (!message) {
      log.warn(about, 'dropped a notice that is out of date');
      await dropNotice(database, notice);
      return true;
    }

    const error = await transport.send(message).then(
      () => null,
      (failure: Error) => failure,
    );
    if (error) log.error({ ...about, cause: error.message }, 'could not send a notice');
    else log.info(about, 'sent a notice');
    await this.record(notice, error);
    return !error || error instanceof MessageRefused;
  }

  private async record(notice: Notice, error: Error | null): Promise<void> {
    const { database } = this.options;
    if (error && !(error instanceof Undeliverable)) {
      const cause =
        error instanceof MessageRefused ? `a notice to ${notice.alias} failed: ${error.message}` : error.message;
      await retryNotice(database, notice, cause);
      return noteMailError(database, cause);
    }
    await dropNotice(database, notice);
    await noteAddress(database, notice, error?.message ?? null);
    await noteMailError(database, null);
  }

  private async compose(notice: Notice): Promise<MailMessage | null> {
    const { database, wording, webUrl } = this.options;
    const { id, kind, facts, email, alias } = notice;
    if (!email) return null;
    const token =
      isLinkKind(kind) && webUrl
        ? await database.unlessHeld(SCHEDULER, (transaction) => makeLink(transaction, id, kind, email))
        : null;
    if (isLinkKind(kind) && !token) return null;
    const name = fullName(notice.firstName, notice.lastName) || alias;
    const timeText = (time?: string | null): string =>
      time && time !== 'infinity' ? formatTime(new Date(time), notice.timeZone) : '';
    const text = wording.fill(templateFor(notice), {
      name,
      alias,
      extension: notice.extension ?? '',
      credential: SECRET_NAMES[facts.credential ?? 'pin'],
      time: timeText(facts.time),
      until: timeText(notice.lockedUntil),
      source: facts.source ?? 'a withheld number',
      page: webUrl ? `${webUrl.origin}${ASKING_PATH}` : '',
      link: token ? `${webUrl?.origin}${LINK_PATH}?token=${token}` : '',
    });
    return text && { ...text, to: email.split('|').map((address) => ({ name, address })) };
  }
}
