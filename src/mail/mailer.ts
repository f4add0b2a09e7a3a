import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { isLinkKind, LINK_PATH, makeLink } from '../admin/links.js';
import { announceMailer, dropNotice, type Notice, noteMailError, retryNotice, takeNotice } from '../admin/notices.js';
import { formatTime } from '../admin/time.js';
import { fullName } from '../auth/account.js';
import { SECRET_NAMES } from '../auth/fault-text.js';
import type { Database } from '../postgres/database.js';
import { type MailMessage, type MailTransport, Undeliverable } from './transport.js';
import type { Wording } from './wording.js';

const POLL_MS = 1000;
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
      const hasSent = await this.sendNext().catch((error: unknown) =>
        this.options.log.debug({ err: error }, 'could not read the notices'),
      );
      if (!hasSent) await delay(POLL_MS, null, { signal }).catch(() => {});
    }
  }

  /** False if there was none, or the mail server is not taking any. */
  private async sendNext(): Promise<boolean> {
    const { database, transport, webUrl, log } = this.options;
    await this.announce();
    const notice = await takeNotice(database, webUrl !== undefined);
    if (!notice) return false;
    const about = { notice: notice.kind, alias: notice.alias };
    const message = notice.isStale ? null : await this.compose(notice);
    const error =
      message &&
      (await transport.send(message).then(
        () => null,
        (failure: Error) => failure,
      ));

    if (!message) log.warn(about, 'dropped a notice that is out of date');
    else if (error) log.error({ ...about, cause: error.message }, 'could not send a notice');
    else log.info(about, 'sent a notice');
    const isDone = !error || error instanceof Undeliverable;
    await (isDone ? dropNotice : retryNotice)(database, notice);
    if (message) await noteMailError(database, error?.message ?? null);
    return isDone;
  }

  private async compose(notice: Notice): Promise<MailMessage | null> {
    const { database, wording, webUrl } = this.options;
    const { id, kind, facts, email, alias } = notice;
    if (!email) return null;
    const token = isLinkKind(kind) && webUrl ? await makeLink(database, id, kind, email) : null;
    if (isLinkKind(kind) && !token) return null;
    const name = fullName(notice.firstName, notice.lastName) || alias;
    const text = wording.fill(kind, {
      name,
      alias,
      extension: notice.extension ?? '',
      credential: SECRET_NAMES[facts.credential ?? 'pin'],
      time: facts.time ? formatTime(new Date(facts.time), notice.timeZone) : '',
      source: facts.source ?? 'a withheld number',
      link: token ? `${webUrl?.origin}${LINK_PATH}?token=${token}` : '',
    });
    return text && { ...text, to: email.split('|').map((address) => ({ name, address })) };
  }
}
