import type { FastifyReply } from 'fastify';
import { saveUser } from '../../admin/edit-user.js';
import { readFields, saveRow, wasEdited } from '../../admin/editable.js';
import { resetPassword, setSecret } from '../../admin/passwords.js';
import { ownedByPbx, pbxMailboxOf } from '../../admin/pbx-mailbox.js';
import { Refused } from '../../admin/refused.js';
import { describeUser, type UserDetail } from '../../admin/reports.js';
import {
  accountOf,
  removeUser,
  resetPin,
  sendInvitation,
  setActive,
  unlockForHelpDesk,
  unlockUser,
} from '../../admin/users.js';
import { type Account, fullName, type Origin } from '../../auth/account.js';
import { SECRET_NAMES } from '../../auth/fault-text.js';
import type { Admission } from '../../auth/outcome.js';
import type { CredentialKind } from '../../policy/rule.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Content, type Html, html } from '../html.js';
import { button, card, checkbox, hidden, input, notice, reveal } from '../parts.js';
import { notFound, type Visit } from '../visit.js';
import { controls, show, typedInto, userIdIn } from './frame.js';
import { lostMailboxNotice, ownershipNote } from './pbx.js';
import { sessionTable } from './sessions.js';
import { helpDeskView, standing, unlockButton } from './standing.js';

const pathOf = (id: string): string => `/admin/users/${id}`;

async function credentialCard(visit: Visit, user: UserDetail, kind: CredentialKind): Promise<Html> {
  const path = `${pathOf(user.user_id)}/${kind}`;
  const name = SECRET_NAMES[kind];
  const flags = (await readFields(visit.site.database, 'credentials', [user.user_id, kind])) ?? [];
  return card(
    kind === 'pin' ? 'PIN' : 'Password',
    await standing(visit, user, kind),
    visit.form(`${path}/reset`, button(`Reset to a one-time ${name}`, 'plain')),
    kind === 'pin' && user.email && visit.form(`${path}/invite`, button('Mail a link to choose a PIN', 'plain')),
    html`<hr>`,
    visit.form(
      `${path}/set`,
      input(`New ${name}`, 'secret', {
        type: 'password',
        autocomplete: 'new-password',
        required: true,
        digits: kind === 'pin',
      }),
      checkbox(
        `The user may keep this ${name}`,
        'permanent',
        false,
        'Otherwise they must choose a new one at the next sign-in.',
      ),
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
  const title = fullName(user.first_name, user.last_name) || user.alias;
  const inPbx = await pbxMailboxOf(database, id);
  const lost = lostMailboxNotice(visit, inPbx, user.active);
  if (!admin.account.isAdmin) return show(visit, admin, title, message, lost, await helpDeskView(visit, user));
  const path = pathOf(id);
  const value = user.alternate_extensions.join(', ');
  fields.push({
    name: 'alternates',
    type: 'text',
    nullable: true,
    value,
    help: 'Other numbers that the user calls from, such as a mobile. Give up to 19, separated by commas.',
  });
  const details = fields.map((field) =>
    ownedByPbx(inPbx).includes(field.name) ? { ...field, readOnly: true, help: 'The PBX owns this.' } : field,
  );
  const fromCentre = (await accountOf(visit.site.auth.accounts, id, 'pin')).credential.managedBy === 'centre';

  return show(
    visit,
    admin,
    title,
    message,
    lost,
    fromCentre &&
      notice(
        'warn',
        'This is a branch, and this user is managed at the centre. Change their details and PIN options there, because the next update from the centre undoes changes made here.',
      ),
    html`<div class="row">
      ${unlockButton(visit, user)}
      ${visit.form(`${path}/active`, hidden('active', String(!user.active)), button(user.active ? 'Set inactive' : 'Set active', user.active ? 'plain' : 'main'))}
      <a class="button" href="/admin/audit?user=${encodeURIComponent((user.alias === user.extension && user.mailbox) || user.alias)}">Audit trail</a>
    </div>`,
    html`<div class="columns">
      ${card('Details', user.extension && html`<p>Mailbox ${user.extension}@${user.mailbox_context}</p>`, ownershipNote(inPbx), visit.form(path, controls(details, typedInto(visit, path)), button('Save details')))}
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
      by: Account,
    ) => Promise<Html | 'saved' | 'invited' | 'unlocked' | 'removed' | CredentialKind>,
  ): void =>
    area.post(
      `/users/:id${path}`,
      action(page, async (visit, origin, admin) => {
        const id = userIdIn(visit);
        const done = await work(visit, origin, id, admin.account);
        return typeof done === 'string'
          ? visit.redirect(done === 'removed' ? '/admin/users' : pathOf(id), done)
          : page(visit, admin, done);
      }),
    );

  area.get('/users/:id', page);
  post('', async ({ site, fields }, origin, id) => {
    if (fields.directory && wasEdited(fields, 'directory') && !site.auth.directory)
      throw new Refused('LDAP is not set up, so a directory user could not sign in');
    const left = await saveUser(site.database, origin, id, fields);
    return left
      ? notice(
          'warn',
          `Saved. Their messages and greetings are still in ${left} in Asterisk’s spool. Move that folder to keep them.`,
        )
      : 'saved';
  });
  post('/unlock', async ({ site }, origin, id, by) => {
    const kept = await (by.isAdmin ? unlockUser : unlockForHelpDesk)(site.database, origin, id);
    return kept
      ? notice('warn', `Unlocked, except for the ${kept}, which only an administrator can unlock.`)
      : 'unlocked';
  });
  post('/pin/invite', ({ site }, origin, id) => sendInvitation(site.database, origin, id).then(() => 'invited'));
  post('/active', ({ site, fields }, origin, id) =>
    setActive(site.database, origin, id, fields.active === 'true').then(() => 'saved'),
  );
  post('/remove', async ({ site, fields }, origin, id) => {
    const { alias } = await accountOf(site.auth.accounts, id, 'pin');
    if (fields.confirm?.trim() !== alias) throw new Refused('that is not their alias, so the user was not removed');
    await removeUser(site.database, origin, id);
    return 'removed';
  });
  for (const kind of ['pin', 'password'] as const) {
    post(`/${kind}/flags`, ({ site, fields }, origin, id) =>
      saveRow(site.database, origin, 'credentials', [id, kind], fields).then(() => 'saved'),
    );
    post(`/${kind}/reset`, async ({ site: { auth, database } }, origin, id) => {
      const { extension, mailboxContext, credential } = await accountOf(auth.accounts, id, kind);
      const secret = await (kind === 'pin'
        ? resetPin(database, auth.hasher, origin, `${extension ?? ''}@${mailboxContext}`)
        : resetPassword(auth, origin, id));
      return reveal(
        credential.cannotChange
          ? `New ${SECRET_NAMES[kind]}, which the user cannot change`
          : `One-time ${SECRET_NAMES[kind]}`,
        secret,
      );
    });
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
