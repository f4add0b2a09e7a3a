import { randomBytes } from 'node:crypto';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Logger } from 'pino';
import { formatTime } from '../admin/time.js';
import { fullName, type Origin } from '../auth/account.js';
import { sourceOfAddress } from '../auth/address.js';
import type { AuthContext } from '../auth/context.js';
import type { Admission } from '../auth/outcome.js';
import { type BrowserInterface, resumeSession, sameText, tokenFor } from '../auth/sessions/browser-session.js';
import type { Database, Transaction } from '../postgres/database.js';
import { type Content, type Html, html } from './html.js';
import { type Frame, layout } from './layout.js';
import { button, hidden, notice } from './parts.js';

export interface WebContext {
  readonly auth: AuthContext;
  readonly database: Database;
  /** For imports, whose statements may take longer than a page's. */
  readonly bulkDatabase: Database;
  readonly log: Logger;
  /** Where people reach the pages. */
  readonly url: URL;
  /** Asterisk's spool folder. */
  readonly spool: string;
  /** Runs one provisioning cycle of a branch. */
  provision(origin: Origin, branch: string): Promise<{ error: string | null }>;
}

/** Ends a request with a page that says why. */
export class Stop extends Error {
  constructor(
    readonly status: number,
    readonly title: string,
    message: string,
  ) {
    super(message);
  }
}

export const notFound = (): Stop => new Stop(404, 'Not found', 'There is nothing at this address.');

export const tooLarge = (): Stop =>
  new Stop(413, 'That is too large', 'Nothing was changed. For a large file, use "vmgate import".');

const staleForm = (): Stop =>
  new Stop(
    403,
    'This form has expired',
    'Nothing was changed. Go back, reload the page and try again. These pages need cookies.',
  );

/** What a redirect can say of the action before it. The address carries only the name. */
const DONE = {
  saved: 'Saved.',
  removed: 'Removed.',
  unlocked: 'Unlocked.',
  ended: 'The session will end in a moment.',
  pin: 'The PIN has been changed.',
  password: 'The password has been changed.',
  invited: 'The invitation is on its way.',
  unblocked: 'That number or address is no longer blocked.',
  provisioned: 'The branch now has the latest users, rules and PINs.',
  out: 'You are signed out.',
} as const;

type Fields = Readonly<Record<string, string | undefined>>;

/** Only single text values: anything else in a query or form counts as missing. PostgreSQL's text cannot hold a zero. */
const textFields = (given: unknown): Fields =>
  Object.fromEntries(
    Object.entries(given ?? {}).filter(([, value]) => typeof value === 'string' && !value.includes('\0')),
  );

/** One request for a page, and its reply. */
export class Visit {
  readonly params: Fields;
  readonly query: Fields;
  readonly fields: Fields;
  /** `settings.time_zone`, once a signed-in page has read it. */
  timeZone: string | null = null;
  /** The alias of whoever is acting, for the audit trail. */
  administrator: string | undefined;
  /** The session's token or, before sign-in, a random value. Forms are bound to it either way. */
  private cookie: string;

  constructor(
    readonly site: WebContext,
    readonly interfaceName: BrowserInterface,
    readonly request: FastifyRequest,
    readonly reply: FastifyReply,
  ) {
    this.params = textFields(request.params);
    this.query = textFields(request.query);
    this.fields = textFields(request.body);
    this.cookie = request.cookies[this.cookieName] ?? '';
  }

  get origin(): Origin {
    return { interface: this.interfaceName, source: sourceOfAddress(this.request.ip) };
  }

  get actingOrigin(): Origin {
    return { ...this.origin, administrator: this.administrator };
  }

  /** Runs operations in one transaction. It may be run again, if a row is held. */
  change<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.site.database.transaction(this.actingOrigin, work);
  }

  get path(): string {
    return this.request.url.split('?')[0] ?? '';
  }

  /** Throws unless this request comes from a form that was given to this browser. */
  checkForm(token: string | undefined = this.fields.csrf): void {
    this.checkSite();
    if (!this.cookie || !sameText(token ?? '', this.formToken)) throw staleForm();
  }

  /** Throws if the browser says that another site sent it here. */
  checkSite(): void {
    if ((this.request.headers['sec-fetch-site'] ?? 'same-origin') !== 'same-origin') throw staleForm();
  }

  session(): Promise<Admission | null> {
    return resumeSession(this.site.auth, this.interfaceName, this.cookie);
  }

  /** The token is always new, so one that was planted or seen before sign-in is worth nothing after it. */
  begin({ lease }: Admission): void {
    this.setCookie(tokenFor(this.site.auth, lease.session));
  }

  async end(): Promise<void> {
    await (await this.session())?.lease.release();
    this.setCookie(randomBytes(16).toString('hex'));
  }

  time(when: string | number | null, otherwise = 'Never'): Content {
    const date = new Date(when ?? Number.NaN);
    return Number.isNaN(date.getTime())
      ? otherwise
      : html`<time datetime="${date.toISOString()}">${formatTime(date, this.timeZone)}</time>`;
  }

  form(action: string, ...content: Content[]): Html {
    return html`<form method="post" action="${action}">${this.csrfField()}${content}</form>`;
  }

  csrfField(): Html {
    if (!this.cookie) this.setCookie(randomBytes(16).toString('hex'));
    return hidden('csrf', this.formToken);
  }

  /** Names the user, beside a button that signs them out. */
  signOut({ account }: Admission, area: string): Html {
    const name = fullName(account.firstName, account.lastName) || account.alias;
    return html`<span>${name}</span>${this.form(`${area}/sign-out`, button('Sign out', 'plain'))}`;
  }

  show(frame: Omit<Frame, 'path'>, ...content: Content[]): FastifyReply {
    const done = Object.entries(DONE).find(([name]) => name === this.query.done);
    return this.reply
      .type('text/html; charset=utf-8')
      .send(layout({ ...frame, path: this.path }, [done && notice('good', done[1]), content]).markup);
  }

  redirect(path: string, done?: keyof typeof DONE): FastifyReply {
    return this.reply.redirect(done ? `${path}${path.includes('?') ? '&' : '?'}done=${done}` : path, 303);
  }

  private get secure(): boolean {
    return this.site.url.protocol === 'https:' || this.request.protocol === 'https';
  }

  private get cookieName(): string {
    // Browsers share cookies between the ports of a host.
    return `${this.secure ? '__Host-' : ''}vmgate-${this.interfaceName}${this.site.url.port}`;
  }

  private get formToken(): string {
    return this.site.auth.keyring.sign('form', this.cookie);
  }

  private setCookie(value: string): void {
    this.cookie = value;
    this.reply.setCookie(this.cookieName, value, { path: '/', httpOnly: true, sameSite: 'lax', secure: this.secure });
  }
}
