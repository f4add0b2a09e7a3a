/** Why a user can or cannot sign in. It is all that the help desk sees of them. */
import type { UserDetail } from '../../admin/reports/users.js';
import { accountOf } from '../../admin/users/find.js';
import type { Credential } from '../../auth/account.js';
import type { CredentialKind } from '../../policy/rule.js';
import { signInTable } from '../account.js';
import { type Content, type Html, html } from '../html.js';
import { badge, button, card, notice } from '../parts.js';
import type { Visit } from '../visit.js';
import { adviceOn } from './advice.js';

type Credentials = Readonly<Record<CredentialKind, Credential>>;

export async function credentialsOf({ site }: Visit, id: string): Promise<Credentials> {
  return {
    pin: (await accountOf(site.database, id, 'pin')).credential,
    password: (await accountOf(site.database, id, 'password')).credential,
  };
}

export function standing(visit: Visit, user: UserDetail, credential: Credential): Html {
  const { kind } = credential;
  const status = user[`${kind}_status`];
  return html`<dl>
    <dt>State</dt><dd>${badge(status)} ${adviceOn(status, credential)}</dd>
    <dt>Expires</dt><dd>${visit.time(user[`${kind}_expires_at`])}</dd>
    ${user[`${kind}_locked`] && html`<dt>Locked until</dt><dd>${visit.time(user[`${kind}_locked_until`], 'Someone unlocks it')}</dd>`}
    ${kind === 'password' && html`<dt>Second factor</dt><dd>${user.has_second_factor ? 'Enrolled' : 'None'}</dd>`}
    ${kind === 'password' && user.tokens.length > 0 && html`<dt>Tokens</dt><dd>${user.tokens.join(', ')}</dd>`}
  </dl>`;
}

export const leaverNotice = ({ left_directory: reason, active }: UserDetail): Content =>
  reason &&
  notice(
    'warn',
    `This user’s entry in the directory is ${reason}, so they may have left. ${active ? 'They were set active again, and their PIN works.' : 'Setting them active gives their PIN back.'}`,
  );

export const unlockButton = (visit: Visit, user: UserDetail): Html =>
  visit.form(
    `/admin/users/${user.user_id}/unlock`,
    button('Unlock', user.pin_locked || user.password_locked ? 'main' : 'plain'),
  );

export async function helpDeskView(visit: Visit, user: UserDetail, { pin, password }: Credentials): Promise<Content> {
  const reset = visit.form(`/admin/users/${user.user_id}/pin/reset`, button('Reset to a one-time PIN', 'plain'));
  return [
    html`<div class="row">${unlockButton(visit, user)}</div>`,
    html`<div class="columns">
      ${user.extension && card(`PIN of mailbox ${user.mailbox}`, standing(visit, user, pin), reset)}
      ${card(`Password of ${user.alias}`, standing(visit, user, password))}
    </div>`,
    card('Recent sign-ins', await signInTable(visit, user.user_id)),
  ];
}
