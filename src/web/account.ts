import type { FastifyInstance, FastifyReply } from 'fastify';
import { recentSignIns } from '../admin/reports/audit.js';
import { accountOf } from '../admin/users/find.js';
import { changeCredential } from '../auth/change-credential.js';
import { describeObjection, SECRET_NAMES } from '../auth/fault-text.js';
import type { Admission } from '../auth/outcome.js';
import { type CredentialKind, FOREVER } from '../policy/rule.js';
import { isChangeForced } from '../policy/standing.js';
import { Area, explainRefusal, type Handler } from './area.js';
import { type Content, type Html, html } from './html.js';
import { badge, button, card, expiryNotice, input, labelOf, notice, sentence, table } from './parts.js';
import { passwordInput, provePassword, renewSession } from './password-proof.js';
import { addSecondFactorPages, mayHaveSecondFactor, SECOND_FACTOR_PATH, toEnrollment } from './second-factor.js';
import { whenChangeIsAllowed } from './too-soon.js';
import type { Visit, WebContext } from './visit.js';

export function addAccountPages(app: FastifyInstance, site: WebContext): void {
  const area = new Area(app, site, {
    path: '/account',
    interfaceName: 'web',
    title: 'Sign in to your account',
    divert(visit, user) {
      if (isChangeForced(user.standing)) return visit.path === '/account/password' ? null : toPasswordChange(user);
      return visit.path === SECOND_FACTOR_PATH ? null : toEnrollment(user);
    },
  });
  addSecondFactorPages(area);
  area.get('', (visit, user) => overview(visit, user));
  area.get('/password', async (visit, user) =>
    isChangeForced(user.standing) ? forcedChange(visit, user) : visit.redirect('/account'),
  );
  area.post('/password', (visit, user) => change(visit, user, 'password'));
  area.post('/pin', (visit, user) => change(visit, user, 'pin'));
}

/** An expired or one-time password leads only to the form that changes it. */
export const toPasswordChange = (user: Admission): Handler | null =>
  isChangeForced(user.standing) ? async (visit) => visit.redirect('/account/password') : null;

export function newSecretInputs(kind: CredentialKind, help: string): Html[] {
  const fresh = { type: 'password', autocomplete: 'new-password', required: true, digits: kind === 'pin' } as const;
  return [
    input(`New ${SECRET_NAMES[kind]}`, 'secret', { ...fresh, help }),
    input(`Repeat the new ${SECRET_NAMES[kind]}`, 'again', fresh),
  ];
}

function changeForm(visit: Visit, kind: CredentialKind, help: string): Html {
  return visit.form(
    `/account/${kind}`,
    passwordInput(kind === 'pin' ? 'Your password' : 'Current password'),
    newSecretInputs(kind, help),
    button(`Change ${SECRET_NAMES[kind]}`),
  );
}

function passwordForm(visit: Visit, { account: { credential } }: Admission): Html {
  if (credential.managedBy)
    return html`<p>${sentence(describeObjection({ is: 'managed', by: credential.managedBy }))}</p>`;
  if (credential.cannotChange) return html`<p>Only an administrator can change your password.</p>`;
  const { minLength, trivialCheck } = credential.rule;
  return changeForm(
    visit,
    'password',
    `At least ${minLength} characters${trivialCheck ? ', with three of upper case, lower case, digits and symbols' : ''}.`,
  );
}

function forcedChange(visit: Visit, user: Admission, message?: Content): FastifyReply {
  const why =
    user.standing.is === 'expired' ? 'Your password has expired.' : 'Your password must be changed before you go on.';
  const frame = { title: 'Choose a new password', narrow: true, user: visit.signOut(user, '/account') };
  return visit.show(frame, message ?? notice('warn', why), html`<div class="card">${passwordForm(visit, user)}</div>`);
}

async function pinCard(visit: Visit, user: Admission): Promise<Html> {
  const { credential } = await accountOf(visit.site.database, user.account.id, 'pin');
  const { lockedUntil, managedBy, cannotChange, rule } = credential;
  const lock =
    lockedUntil >= FOREVER
      ? 'Your PIN is locked, and only an administrator can unlock it.'
      : 'Your PIN is locked after too many wrong attempts. You can wait for the lock to end, or set a new PIN.';
  const objection = managedBy
    ? ({ is: 'managed', by: managedBy } as const)
    : cannotChange && ({ is: 'not_allowed' } as const);
  return card(
    'Phone PIN',
    lockedUntil > visit.site.auth.now() && notice('warn', lock),
    objection
      ? html`<p>${sentence(describeObjection(objection))}</p>`
      : changeForm(visit, 'pin', `At least ${rule.minLength} digits. You do not need the old PIN.`),
  );
}

export async function signInTable(visit: Visit, userId: string): Promise<Html> {
  const events = await recentSignIns(visit.site.database, userId);
  const rows = events.map((each) => [
    visit.time(each.at),
    html`<span>${badge(each.event)} ${each.reason && labelOf(each.reason)}</span>`,
    labelOf(each.interface),
    each.source ?? 'Withheld',
  ]);
  return table(['When', 'Result', 'Through', 'From'], rows, 'None yet.');
}

async function overview(visit: Visit, user: Admission, message?: Content): Promise<FastifyReply> {
  const { account, standing } = user;
  const navigation = {
    ...(account.extension && { '/visual': 'Messages' }),
    '/account': 'Account',
    ...((account.isAdmin || account.isHelpdesk) && { '/admin': 'Administration' }),
  };
  return visit.show(
    { title: 'Your account', navigation, user: visit.signOut(user, '/account') },
    message,
    standing.is === 'expiring' && expiryNotice('password', standing.days),
    html`<div class="columns">${card('Password', passwordForm(visit, user))}${account.extension && (await pinCard(visit, user))}</div>`,
    mayHaveSecondFactor(user) &&
      card(
        'Second factor',
        html`<p>${account.secondFactor ? 'You sign in with a code from an authenticator app.' : 'You sign in with your password alone.'}</p>
          <p><a class="button" href="${SECOND_FACTOR_PATH}">Authenticator app and tokens</a></p>`,
      ),
    card('Recent sign-ins', await signInTable(visit, account.id)),
  );
}

async function change(visit: Visit, user: Admission, kind: CredentialKind): Promise<FastifyReply> {
  const { auth } = visit.site;
  const { password = '', secret = '', again } = visit.fields;
  const refuse = async (status: number, text: string): Promise<FastifyReply> => {
    visit.reply.code(status);
    return (isChangeForced(user.standing) ? forcedChange : overview)(visit, user, notice('bad', text));
  };
  if (secret !== again) return refuse(400, `The two entries of the new ${SECRET_NAMES[kind]} differ.`);
  const proof = await provePassword(visit, user);
  if (proof.is !== 'admitted') return refuse(...explainRefusal(proof, 'That is not your current password.'));

  const account = kind === 'pin' ? await accountOf(visit.site.database, user.account.id, 'pin') : proof.account;
  const outcome = await changeCredential(
    auth,
    { account, by: 'owner', previous: password, origin: visit.origin },
    secret,
  );
  if (outcome.is !== 'changed') {
    const wait = outcome.is === 'rejected' && (await whenChangeIsAllowed(visit, account));
    return refuse(400, wait || `The ${SECRET_NAMES[kind]} was not changed: ${describeObjection(outcome)}.`);
  }
  if (kind === 'pin') return visit.redirect('/account', 'pin');

  await renewSession(visit, user, secret);
  return visit.redirect('/account', 'password');
}
