import type { FastifyInstance, FastifyReply, RouteShorthandOptions } from 'fastify';
import type { Admission, SignInOutcome } from '../auth/outcome.js';
import { accountOfChallenge, isRecoveryCode } from '../auth/second-factor.js';
import type { BrowserInterface } from '../auth/sessions/browser-session.js';
import { signIn } from '../auth/sign-in.js';
import { ASKING_PATH, offersSelfService } from '../mail/links.js';
import { type Content, type Html, html } from './html.js';
import { button, hidden, type InputOptions, input, notice } from './parts.js';
import { Visit, type WebContext } from './visit.js';

export type Handler = (visit: Visit, user: Admission) => Promise<FastifyReply>;

export interface AreaOptions {
  readonly path: string;
  readonly interfaceName: BrowserInterface;
  readonly title: string;
  /** Asked before every handler. It may name another to run in its place. */
  divert(visit: Visit, user: Admission): Handler | null;
}

const DOORS = { '/visual': 'Messages', '/account': 'Account', '/admin': 'Administration' };

/** The status and words for a sign-in that did not succeed. */
export function explainRefusal(
  outcome: Exclude<SignInOutcome, Admission>,
  wrong: string,
): [status: number, text: string] {
  const locked = 'This account is locked. Try again later, or contact your administrator.';
  if (outcome.is === 'wrong') return [401, outcome.nowLocked ? `${wrong} ${locked}` : wrong];
  const refusals = {
    locked: [403, locked],
    inactive: [403, 'This account is inactive. Contact your administrator.'],
    must_change: [403, 'Your PIN must be changed first. Call your voicemail number, or set a new PIN under Account.'],
    directory_password_expired: [403, "Your password must be changed in your organisation's directory first."],
    second_factor: [403, 'This account needs a code from its authenticator app.'],
    session_limit: [403, 'You have reached your limit of sessions. End a call, or sign out elsewhere, and try again.'],
    throttled: [429, 'There have been too many failed attempts from your address. Try again later.'],
    unavailable: [503, 'Sign-in is unavailable right now. Try again in a few minutes.'],
  } satisfies Record<typeof outcome.reason, [number, string]>;
  return refusals[outcome.reason];
}

export const codeInput = (label: string, options: InputOptions = {}): Html =>
  input(label, 'code', { required: true, autocomplete: 'one-time-code', ...options });

/** A route that needs no session. A POST still needs its form's token. */
export function addOpenRoute(
  app: FastifyInstance,
  site: WebContext,
  interfaceName: BrowserInterface,
  route: RouteShorthandOptions & { readonly method: 'GET' | 'POST'; readonly url: string },
  handle: (visit: Visit) => Promise<FastifyReply>,
): void {
  app.route({
    ...route,
    handler: async (request, reply) => {
      const visit = new Visit(site, interfaceName, request, reply);
      if (route.method === 'POST') visit.checkForm();
      return handle(visit);
    },
  });
}

/** Pages behind one sign-in. No handler runs without a session, and none for a POST without its form's token. */
export class Area {
  constructor(
    private readonly app: FastifyInstance,
    private readonly site: WebContext,
    private readonly options: AreaOptions,
  ) {
    this.open('POST', '/sign-in', (visit) =>
      visit.fields.challenge && options.interfaceName === 'web' ? this.signInWithCode(visit) : this.signIn(visit),
    );
    this.open('GET', '/sign-in', async (visit) => visit.redirect(options.path));
    this.open('POST', '/sign-out', async (visit) => {
      await visit.end();
      return visit.redirect(options.path, 'out');
    });
  }

  get(path: string, handler: Handler): void {
    this.open('GET', path, (visit) => this.admit(visit, handler));
  }

  post(path: string, handler: Handler, options?: RouteShorthandOptions): void {
    this.open('POST', path, (visit) => this.admit(visit, handler), options);
  }

  /** For a file upload, whose body is read only after the session is checked. The handler must call `checkForm`. */
  upload(path: string, handler: Handler): void {
    this.app.post(this.options.path + path, async (request, reply) => {
      const visit = new Visit(this.site, this.options.interfaceName, request, reply);
      visit.checkSite();
      return this.admit(visit, handler);
    });
  }

  private async signInPage(visit: Visit, message?: Content): Promise<FastifyReply> {
    const { path, interfaceName, title } = this.options;
    const first = { required: true, autofocus: true, autocomplete: 'username' };
    const second = { required: true, type: 'password', autocomplete: 'current-password' } as const;
    // What was typed is not filled in again: people put their secret in the first field by mistake.
    const inputs =
      interfaceName === 'visual'
        ? [input('Extension', 'extension', first), input('PIN', 'pin', { ...second, digits: true })]
        : [input('Alias', 'alias', first), input('Password', 'password', second)];
    // The form is still worth showing while the database is down.
    const mailsLinks = path !== '/admin' && (await offersSelfService(this.site.database).catch(() => false));
    const recovery = mailsLinks
      ? html`<p class="quiet">Forgotten your PIN? <a href="${ASKING_PATH}">Get a link by e-mail</a> to choose a new one.</p>`
      : interfaceName === 'visual' &&
        html`<p class="quiet">Forgotten your PIN? Ask your administrator. If you have a password, you can set a new PIN in <a href="/account">your account</a>.</p>`;
    return visit.show(
      { title, narrow: true, navigation: DOORS },
      message,
      html`<div class="card">${visit.form(`${path}/sign-in`, inputs, button('Sign in'))}</div>`,
      recovery,
    );
  }

  private codePage(visit: Visit, challenge: string, message?: Content): FastifyReply {
    const help = 'From your authenticator app. If you have lost it, give a recovery code.';
    const inputs = [hidden('challenge', challenge), codeInput('Code', { autofocus: true, help })];
    return visit.show(
      { title: 'Enter your code', narrow: true, navigation: DOORS },
      message,
      html`<div class="card">${visit.form(`${this.options.path}/sign-in`, inputs, button('Sign in'))}</div>`,
    );
  }

  private open(
    method: 'GET' | 'POST',
    path: string,
    handle: (visit: Visit) => Promise<FastifyReply>,
    options: RouteShorthandOptions = {},
  ): void {
    addOpenRoute(
      this.app,
      this.site,
      this.options.interfaceName,
      { ...options, method, url: this.options.path + path },
      handle,
    );
  }

  private async admit(visit: Visit, handler: Handler): Promise<FastifyReply> {
    const user = await visit.session();
    if (user) visit.timeZone = (await this.site.auth.accounts.settings()).timeZone;
    if (user) return (this.options.divert(visit, user) ?? handler)(visit, user);
    if (visit.path === this.options.path) return this.signInPage(visit);
    visit.reply.code(401);
    return this.signInPage(visit, notice('warn', 'Sign in to continue.'));
  }

  private async signIn(visit: Visit): Promise<FastifyReply> {
    const { alias = '', password = '', extension = '', pin = '' } = visit.fields;
    const byPin = this.options.interfaceName === 'visual';
    const request = byPin
      ? ({
          identity: { by: 'number', value: extension.trim() },
          kind: 'pin',
          secret: pin.trim(),
        } as const)
      : ({ identity: { by: 'alias', value: alias.trim() }, kind: 'password', secret: password } as const);
    // This browser's earlier session would otherwise count against the limit.
    await (await visit.session())?.lease.release();
    const outcome = await signIn(this.site.auth, { ...request, origin: visit.origin });
    if (outcome.is === 'refused' && outcome.challenge) return this.codePage(visit, outcome.challenge);
    const wrong = byPin ? 'That extension and PIN do not match.' : 'That alias and password do not match.';
    return this.conclude(visit, outcome, wrong, (message) => this.signInPage(visit, message));
  }

  private async signInWithCode(visit: Visit): Promise<FastifyReply> {
    const { challenge = '', code = '' } = visit.fields;
    const account = await accountOfChallenge(this.site.auth, challenge);
    if (!account) {
      visit.reply.code(401);
      return this.signInPage(visit, notice('warn', 'That took too long. Sign in again.'));
    }
    const outcome = await signIn(this.site.auth, {
      identity: { by: 'id', value: account.id },
      kind: 'password',
      secret: code,
      proof: isRecoveryCode(code) ? 'recovery_code' : 'code',
      origin: visit.origin,
    });
    const wrong = 'That code is wrong, or has been used.';
    return this.conclude(visit, outcome, wrong, async (message) => this.codePage(visit, challenge, message));
  }

  private async conclude(
    visit: Visit,
    outcome: SignInOutcome,
    wrong: string,
    askAgain: (message: Html) => Promise<FastifyReply>,
  ): Promise<FastifyReply> {
    if (outcome.is === 'admitted') {
      visit.begin(outcome);
      return visit.redirect(this.options.path);
    }
    const [status, text] = explainRefusal(outcome, wrong);
    visit.reply.code(status);
    return askAgain(notice('bad', text));
  }
}
