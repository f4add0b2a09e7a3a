/** The page on which an administrator or help-desk user enrolls an authenticator app, and keeps their scripts' tokens. */
import type { FastifyReply } from 'fastify';
import { enrollApp, recoveryCodesLeft, removeSecondFactor } from '../admin/credentials/second-factor.js';
import { addToken, listTokens, revokeToken } from '../admin/credentials/tokens.js';
import { Refused } from '../admin/refused.js';
import type { Admission } from '../auth/outcome.js';
import { enrollmentUri, newAppSecret, openAppSecret, sealAppSecret, stepOf } from '../auth/second-factor.js';
import { type Area, codeInput, explainRefusal, type Handler } from './area.js';
import { action, type Page } from './forms.js';
import { type Content, type Html, html } from './html.js';
import { button, card, hidden, input, notice, reveal, table } from './parts.js';
import { passwordInput, provePassword, renewSession } from './password-proof.js';
import { qrCode } from './qr-code.js';
import { notFound, type Visit } from './visit.js';

export const SECOND_FACTOR_PATH = '/account/second-factor';

export const mayHaveSecondFactor = ({ account }: Admission): boolean =>
  account.isAdmin || account.isHelpdesk || account.secondFactor !== null;

/** One who must have a second factor, and has none, is led only to the page that enrolls it. */
export const toEnrollment = ({ account }: Admission): Handler | null =>
  account.secondFactor === 'required' ? async (visit) => visit.redirect(SECOND_FACTOR_PATH) : null;

/** The secret travels in the form, sealed, so nothing is stored until the app has shown that it has it. */
function secretIn({ site: { auth }, fields }: Visit, { account }: Admission): string | null {
  const [pepperId = '', box = ''] = (fields.sealed ?? '').split('.');
  return openAppSecret(auth.keyring, account.id, { pepperId, box });
}

function enrollmentForm(visit: Visit, user: Admission): Html {
  const { account } = user;
  const secret = secretIn(visit, user) ?? newAppSecret();
  const { pepperId, box } = sealAppSecret(visit.site.auth.keyring, account.id, secret);
  return html`<p>Scan this with an authenticator app, then give the code that it shows.</p>
    ${qrCode(enrollmentUri(secret, account.alias, visit.site.url.hostname), 'QR code for an authenticator app')}
    <p>Or type this key into the app: <code class="key">${secret.replace(/.{4}(?!$)/g, '$& ')}</code></p>
    ${visit.form(SECOND_FACTOR_PATH, hidden('sealed', `${pepperId}.${box}`), codeInput('Code from the app'), passwordInput(), button('Use this app'))}`;
}

async function tokenCard(visit: Visit, { account }: Admission): Promise<Html> {
  const rows = (await listTokens(visit.site.database, account.id)).map(({ name, created_at, last_used_at }) => [
    name,
    visit.time(created_at),
    visit.time(last_used_at),
    visit.form(`${SECOND_FACTOR_PATH}/tokens/revoke`, hidden('name', name), button('Revoke', 'danger')),
  ]);
  const name = input('What the token is for', 'name', { required: true });
  return card(
    'Tokens for scripts',
    html`<p>A script gives /vmrest your alias, and a token in place of your password. A token opens nothing else.</p>`,
    table(['Name', 'Made', 'Last used', 'Action'], rows, 'You have no tokens.'),
    account.secondFactor === 'enrolled'
      ? visit.form(`${SECOND_FACTOR_PATH}/tokens`, name, passwordInput(), button('Make a token', 'plain'))
      : html`<p class="quiet">You can make one here once you have an authenticator app.</p>`,
  );
}

const show = (visit: Visit, user: Admission, ...content: Content[]): FastifyReply =>
  visit.show(
    {
      title: 'Second factor',
      navigation: { '/account': 'Account', '/admin': 'Administration' },
      user: visit.signOut(user, '/account'),
    },
    content,
  );

const page: Page = async (visit, user, message) => {
  if (!mayHaveSecondFactor(user)) throw notFound();
  const left = await recoveryCodesLeft(visit.site.database, user.account.id);
  const isRequired = user.account.secondFactor === 'required';
  return show(
    visit,
    user,
    message ?? (isRequired && notice('warn', 'You must set up an authenticator app before you go on.')),
    left !== null &&
      card(
        'You sign in with an authenticator app',
        html`<p>Recovery codes left: ${left}. For new ones, set up an app again below.</p>`,
        visit.form(`${SECOND_FACTOR_PATH}/remove`, passwordInput(), button('Stop using the app', 'danger')),
      ),
    card(left === null ? 'Set up an authenticator app' : 'Move to another app or phone', enrollmentForm(visit, user)),
    !isRequired && (await tokenCard(visit, user)),
  );
};

/** An action that needs the password. */
const proved = (work: Handler): Handler =>
  action(page, async (visit, user) => {
    if (!mayHaveSecondFactor(user)) throw notFound();
    const proof = await provePassword(visit, user);
    if (proof.is === 'admitted') return work(visit, user);
    const [status, text] = explainRefusal(proof, 'That is not your current password.');
    visit.reply.code(status);
    return page(visit, user, notice('bad', text));
  });

const enroll: Handler = async (visit, user) => {
  const { auth } = visit.site;
  const { id } = user.account;
  const secret = secretIn(visit, user);
  const step = secret ? stepOf(secret, visit.fields.code ?? '', auth.now()) : null;
  if (!secret || step === null)
    throw new Refused(
      'that is not the app’s code. The key changes each time that this page is opened, so scan the one below. If you did, check the phone’s clock',
    );
  const codes = await visit.change((transaction) =>
    enrollApp(transaction, id, sealAppSecret(auth.keyring, id, secret), step),
  );
  await renewSession(visit, user, visit.fields.password ?? '');
  return show(
    visit,
    user,
    notice('good', 'From now on you sign in with your password and a code from the app.'),
    card(
      'Recovery codes',
      html`<p>If you lose the app, each of these works once in place of a code. Keep them somewhere safe, as they will not be shown again.</p>
        <ul>${codes.map((code) => html`<li><code class="secret">${code}</code></li>`)}</ul>
        <p><a class="button main" href="/account">I have saved them</a></p>`,
    ),
  );
};

const remove: Handler = async (visit, user) => {
  await visit.change((transaction) => removeSecondFactor(transaction, user.account.id));
  await renewSession(visit, user, visit.fields.password ?? '');
  return visit.redirect(SECOND_FACTOR_PATH, 'removed');
};

/** Not without the app: a token that was made with a stolen password alone would outlast the enrollment. */
const makeToken: Handler = async (visit, user) => {
  if (user.account.secondFactor !== 'enrolled') throw new Refused('set up an authenticator app first');
  const name = visit.fields.name?.trim() ?? '';
  const token = await visit.change((transaction) => addToken(transaction, user.account.id, name));
  return page(visit, user, reveal('Token', token));
};

export function addSecondFactorPages(account: Area): void {
  account.get('/second-factor', page);
  account.post('/second-factor', proved(enroll));
  account.post('/second-factor/remove', proved(remove));
  account.post('/second-factor/tokens', proved(makeToken));
  account.post(
    '/second-factor/tokens/revoke',
    action(page, async (visit, user) => {
      await visit.change((transaction) => revokeToken(transaction, user.account.id, visit.fields.name ?? ''));
      return visit.redirect(SECOND_FACTOR_PATH, 'removed');
    }),
  );
}
