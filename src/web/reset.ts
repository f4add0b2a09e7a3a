/** The pages by which a user gets a link, and chooses a PIN with it. They need no sign-in. */
import type { FastifyInstance, FastifyReply } from 'fastify';
import { type Account, mailboxNameOf } from '../auth/account.js';
import { changeCredential } from '../auth/change-credential.js';
import { describeObjection } from '../auth/fault-text.js';
import { mayRequestLink } from '../auth/lockout/link-requests.js';
import { ASKING_PATH, accountOfLink, LINK_PATH, offersSelfService, requestLink } from '../mail/links.js';
import { newSecretInputs } from './account.js';
import { addOpenRoute } from './area.js';
import { type Content, html } from './html.js';
import { button, hidden, input, notice } from './parts.js';
import { whenChangeIsAllowed } from './too-soon.js';
import { Stop, type Visit, type WebContext } from './visit.js';

const ASKING = { title: 'Forgotten your PIN?', narrow: true, navigation: { '/visual': 'Messages' } };

async function requireSelfService({ site }: Visit): Promise<void> {
  if (!(await offersSelfService(site.database)))
    throw new Stop(404, ASKING.title, 'Ask your administrator to reset your PIN.');
}

async function askingPage(visit: Visit): Promise<FastifyReply> {
  await requireSelfService(visit);
  const help = 'A link is sent to the e-mail address of this mailbox.';
  const form = visit.form(
    ASKING_PATH,
    input('Extension', 'extension', { required: true, autofocus: true, help }),
    button('Send me a link'),
  );
  return visit.show(ASKING, html`<div class="card">${form}</div>`);
}

async function ask(visit: Visit): Promise<FastifyReply> {
  const { auth, database, log } = visit.site;
  const origin = { ...visit.origin, interface: 'link' } as const;
  await requireSelfService(visit);
  if (!(await mayRequestLink(auth, origin.source ?? '')))
    throw new Stop(
      429,
      'Too many requests',
      'Too many links have been asked for from your address. Try again in an hour.',
    );
  const text =
    'If that mailbox has an e-mail address and its PIN can be reset this way, a link is on its way. It works for 15 minutes.';
  const reply = visit.show(ASKING, notice('good', text));
  // After the answer, so that how long this takes tells nothing of the extension.
  requestLink(database, origin, visit.fields.extension?.trim() ?? '').catch((error: unknown) =>
    log.error({ err: error }, 'could not queue a link'),
  );
  return reply;
}

async function accountOf({ site }: Visit, token: string): Promise<Account> {
  const account = await accountOfLink(site.database, site.auth.accounts, token);
  if (account && !(await site.auth.attempts.permanentLock(account))) return account;
  throw new Stop(
    410,
    'This link no longer works',
    'It has been used, has expired or has been replaced by a newer one, or the account has changed since it was sent.',
  );
}

async function choosingPage(visit: Visit, account: Account, token: string, message?: Content): Promise<FastifyReply> {
  const frame = { title: `Choose a PIN for mailbox ${mailboxNameOf(account)}`, narrow: true };
  const wait = await whenChangeIsAllowed(visit, account);
  if (wait)
    return visit.show(
      frame,
      notice(
        'warn',
        `${wait} You may need a new link by then. If you cannot wait, ask your administrator to reset it.`,
      ),
    );
  const inputs = newSecretInputs('pin', `At least ${account.credential.rule.minLength} digits.`);
  const form = visit.form(LINK_PATH, hidden('token', token), inputs, button('Set PIN'));
  return visit.show(frame, message, html`<div class="card">${form}</div>`);
}

async function choose(visit: Visit): Promise<FastifyReply> {
  const { token = '', secret = '', again } = visit.fields;
  const account = await accountOf(visit, token);
  const refuse = (text: string): Promise<FastifyReply> => {
    visit.reply.code(400);
    return choosingPage(visit, account, token, notice('bad', text));
  };
  if (secret !== again) return refuse('The two entries of the new PIN differ.');
  const origin = { ...visit.origin, interface: 'link' } as const;
  const outcome = await changeCredential(visit.site.auth, { account, by: 'owner', origin }, secret);
  return outcome.is === 'changed'
    ? visit.redirect('/visual', 'pin')
    : refuse(`The PIN was not changed: ${describeObjection(outcome)}.`);
}

export function addResetPages(app: FastifyInstance, site: WebContext): void {
  const showLink = async (visit: Visit): Promise<FastifyReply> => {
    const { token = '' } = visit.query;
    // The browser would otherwise repeat the token in its next requests, for a proxy to log.
    visit.reply.header('referrer-policy', 'strict-origin');
    return choosingPage(visit, await accountOf(visit, token), token);
  };
  addOpenRoute(app, site, 'visual', { method: 'GET', url: ASKING_PATH }, askingPage);
  addOpenRoute(app, site, 'visual', { method: 'POST', url: ASKING_PATH }, ask);
  addOpenRoute(app, site, 'visual', { method: 'GET', url: LINK_PATH }, showLink);
  addOpenRoute(app, site, 'visual', { method: 'POST', url: LINK_PATH }, choose);
}
