import type { FastifyReply } from 'fastify';
import { readFields, saveRow, saveUser } from '../../admin/editable.js';
import { resetPassword, setSecret } from '../../admin/passwords.js';
import { describeUser, type UserDetail } from '../../admin/reports.js';
import { accountOf, Refused, removeUser, resetPin, setActive, unlockUser } from '../../admin/users.js';
import type { Origin } from '../../auth/account.js';
import type { Admission } from '../../auth/sign-in.js';
import type { CredentialKind } from '../../policy/rule.js';
import type { Area } from '../area.js';
import { type Content, type Html, html } from '../html.js';
import { badge, button, card, checkbox, hidden, input, reveal, time } from '../parts.js';
import { notFound, type Visit } from '../visit.js';
import { action, controls, type Page, show, typedInto, userIdIn } from './frame.js';
import { sessionTable } from './sessions.js';

const NAMES = { pin: 'PIN', password: 'password' } as const;
const pathOf = (id: string): string => `/admin/users/${id}`;

async function credentialCard(visit: Visit, user: UserDetail, kind: CredentialKind): Promise<Html> {
  const path = `${pathOf(user.user_id)}/${kind}`;
  const name = NAMES[kind];
  const flags = (await readFields(visit.site.database, 'credentials', [user.user_id, kind])) ?? [];
  return card(
    kind === 'pin' ? 'PIN' : 'Password',
    html`<dl>
      <dt>State</dt><dd>${badge(user[`${kind}_status`])}</dd>
      <dt>Expires</dt><dd>${time(user[`${kind}_expires_at`])}</dd>
      ${user[`${kind}_locked`] && html`<dt>Locked until</dt><dd>${time(user[`${kind}_locked_until`], 'An administrator unlocks it')}</dd>`}
    </dl>`,
    visit.form(`${path}/reset`, button(`Reset to a one-time ${name}`, 'plain')),
    html`<hr>`,
    visit.form(
      `${path}/set`,
      input(`New ${name}`, 'secret', {
        type: 'password',
        autocomplete: 'new-password',
        required: true,
        digits: kind === 'pin',
      }),
      checkbox(`The user may keep this ${name}`, 'permanent', false),
      button(`Set ${name}`, 'plain'),
    ),
    html`<hr>`,
    visit.form(
      `${path}/flags`,
      controls(flags, typedInto(visit, `${path}/flags`)),
      button(`Save ${name} options`, 'plain'),
    ),
  );
}

export async function showUser(visit: Visit, admin: Admission, id: string, message?: Content): Promise<FastifyReply> {
  const { database } = visit.site;
  const [user, fields] = await Promise.all([describeUser(database, id), readFields(database, 'users', [id])]);
  if (!user || !fields) throw notFound();
  const path = pathOf(id);
  const typed = typedInto(visit, path);
  const alternates = input('Alternate extensions', 'alternates', {
    value: typed?.alternates ?? user.alternate_extensions.join(', '),
    help: 'Up to 19, separated by commas.',
  });

  return show(
    visit,
    admin,
    `${user.first_name} ${user.last_name}`.trim() || user.alias,
    message,
    html`<div class="row">
      ${visit.form(`${path}/unlock`, button('Unlock', user.pin_locked || user.password_locked ? 'main' : 'plain'))}
      ${visit.form(`${path}/active`, hidden('active', String(!user.active)), button(user.active ? 'Set inactive' : 'Set active', user.active ? 'plain' : 'main'))}
      <a class="button" href="/admin/audit?user=${encodeURIComponent(user.alias)}">Audit trail</a>
    </div>`,
    html`<div class="columns">
      ${card('Details', visit.form(path, controls(fields, typed), alternates, button('Save details')))}
      ${user.extension && (await credentialCard(visit, user, 'pin'))}${await credentialCard(visit, user, 'password')}
    </div>`,
    card('Sessions', await sessionTable(visit, id)),
    card(
      'Remove',
      visit.form(
        `${path}/remove`,
        html`<div class="row">${input(`Type ${user.alias} to remove this user. Their messages stay in Asterisk’s spool.`, 'confirm', { required: true })}${button('Remove user', 'danger')}</div>`,
      ),
    ),
  );
}

export function addUserPage(area: Area): void {
  const page: Page = (visit, admin, message) => showUser(visit, admin, userIdIn(visit), message);
  /** `work` resolves to a secret to reveal, or to the name of what it has done. */
  const post = (
    path: string,
    work: (
      visit: Visit,
      origin: Origin,
      id: string,
    ) => Promise<Html | 'saved' | 'unlocked' | 'removed' | CredentialKind>,
  ): void =>
    area.post(
      `/users/:id${path}`,
      action(page, async (visit, origin, admin) => {
        const id = userIdIn(visit);
        const done = await work(visit, origin, id);
        return typeof done === 'string'
          ? visit.redirect(done === 'removed' ? '/admin/users' : pathOf(id), done)
          : page(visit, admin, done);
      }),
    );

  area.get('/users/:id', page);
  post('', async ({ site, fields }, origin, id) => {
    await saveUser(
      site.database,
      origin,
      id,
      fields,
      (fields.alternates ?? '').split(',').filter((number) => number.trim()),
    );
    return 'saved';
  });
  post('/unlock', ({ site }, origin, id) => unlockUser(site.database, origin, id).then(() => 'unlocked'));
  post('/active', ({ site, fields }, origin, id) =>
    setActive(site.database, origin, id, fields.active === 'true').then(() => 'saved'),
  );
  post('/remove', async ({ site, fields }, origin, id) => {
    const { alias } = await accountOf(site.auth.accounts, id, 'pin');
    if (fields.confirm?.trim() !== alias) throw new Refused('that is not their alias, so the user was not removed');
    await removeUser(site.database, origin, id);
    return 'removed';
  });
  post('/pin/reset', async ({ site }, origin, id) => {
    const { extension } = await accountOf(site.auth.accounts, id, 'pin');
    return reveal('One-time PIN', await resetPin(site.database, origin, extension ?? ''));
  });
  post('/password/reset', async ({ site }, origin, id) =>
    reveal('One-time password', await resetPassword(site.auth, origin, id)),
  );
  for (const kind of ['pin', 'password'] as const) {
    post(`/${kind}/flags`, ({ site, fields }, origin, id) =>
      saveRow(site.database, origin, 'credentials', [id, kind], fields).then(() => 'saved'),
    );
    post(`/${kind}/set`, async ({ site: { auth }, fields }, origin, id) => {
      await setSecret(
        auth,
        origin,
        await accountOf(auth.accounts, id, kind),
        fields.secret ?? '',
        fields.permanent !== 'true',
      );
      return kind;
    });
  }
}
