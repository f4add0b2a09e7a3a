import type { FastifyReply } from 'fastify';
import { changeAsAdministrator } from '../../admin/credentials/change.js';
import { inviteUser } from '../../admin/credentials/invitations.js';
import { unlockForHelpDesk, unlockUser } from '../../admin/credentials/locks.js';
import { resetPin } from '../../admin/credentials/pins.js';
import { resetPassword, setSecret } from '../../admin/credentials/secrets.js';
import { Refused } from '../../admin/refused.js';
import { ownedByPbx, pbxMailboxOf } from '../../admin/reports/pbx-mailbox.js';
import { describeUser, type UserDetail } from '../../admin/reports/users.js';
import { splitNumbers } from '../../admin/users/alternates.js';
import { accountOf } from '../../admin/users/find.js';
import { changeUser, removeUser } from '../../admin/users/users.js';
import { type Account, type Credential, fullName } from '../../auth/account.js';
import { SECRET_NAMES } from '../../auth/fault-text.js';
import type { Admission } from '../../auth/outcome.js';
import type { CredentialKind } from '../../policy/rule.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Content, type Html, html } from '../html.js';
import { button, card, checkbox, hidden, input, notice, reveal } from '../parts.js';
import { notFound, type Visit } from '../visit.js';
import { show, userIdIn } from './frame.js';
import { lostMailboxNotice, ownershipNote } from './pbx.js';
import { controls, fieldsOf, submitted, wasEdited } from './row-form.js';
import { sessionTable } from './sessions.js';
import { credentialsOf, helpDeskView, leaverNotice, standing, unlockButton } from './standing.js';

const pathOf = (id: string): string => `/admin/users/${id}`;

async function credentialCard(visit: Visit, user: UserDetail, credential: Credential): Promise<Html> {
  const { kind, managedBy } = credential;
  const path = `${pathOf(user.user_id)}/${kind}`;
  const name = SECRET_NAMES[kind];
  const flags = (await fieldsOf(visit.site.database, 'credentials', { user_id: user.user_id, kind })) ?? [];
  const replacing = [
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
  ];
  return card(
    kind === 'pin' ? 'PIN' : 'Password',
    standing(visit, user, credential),
    managedBy !== 'directory' && replacing,
    html`<hr>`,
    visit.form(`${path}/flags`, controls(visit, `${path}/flags`, flags), button(`Save ${name} options`, 'plain')),
  );
}

export async function showUser(visit: Visit, admin: Admission, id: string, message?: Content): Promise<FastifyReply> {
  const { database } = visit.site;
  const [user, fields] = await Promise.all([describeUser(database, id), fieldsOf(database, 'users', { id })]);
  if (!user || !fields) throw notFound();
  const title = fullName(user.first_name, user.last_name) || user.alias;
  const inPbx = await pbxMailboxOf(database, id);
  const lost = [lostMailboxNotice(visit, inPbx, user.active), leaverNotice(user)];
  const credentials = await credentialsOf(visit, id);
  if (!admin.account.isAdmin)
    return show(visit, admin, title, message, lost, await helpDeskView(visit, user, credentials));
  const path = pathOf(id);
  const value = user.alternate_extensions.join(', ');
  fields.push({
    name: 'alternates',
    type: 'text',
    nullable: true,
    value,
    comment: 'Other numbers that the user calls from, such as a mobile. Give up to 19, separated by commas.',
  });
  const details = fields.map((field) =>
    ownedByPbx(inPbx).includes(field.name) ? { ...field, readOnly: true, comment: 'The PBX owns this.' } : field,
  );
  const fromCentre = credentials.pin.managedBy === 'centre';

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
      ${card('Details', user.extension && html`<p>Mailbox ${user.extension}@${user.mailbox_context}</p>`, ownershipNote(inPbx), visit.form(path, controls(visit, path, details), button('Save details')))}
      ${user.extension && (await credentialCard(visit, user, credentials.pin))}${await credentialCard(visit, user, credentials.password)}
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

/** Resolves to the spool folder that the user has left, if any. */
async function saveDetails(visit: Visit, id: string): Promise<string | null> {
  const { site, fields } = visit;
  if (fields.directory && wasEdited(fields, 'directory') && !site.auth.directory)
    throw new Refused('LDAP is not set up, so a directory user could not sign in');
  const numbers = splitNumbers(fields.alternates ?? '');
  if (!numbers) throw new Refused('put commas between the alternate extensions, or write one number without spaces');
  if (ownedByPbx(await pbxMailboxOf(site.database, id)).some((name) => wasEdited(fields, name)))
    throw new Refused('nothing was saved, as the PBX owns a field that you changed. Change it there');
  const columns = await submitted(visit, 'users', { id });
  // Numbers that stay must be looked at too if the primary extension goes.
  const alternates = wasEdited(fields, 'alternates') || columns.extension === null ? numbers : undefined;
  return visit.change((transaction) => changeUser(transaction, id, { ...columns, alternates }));
}

export function addUserPage(area: Area): void {
  const page: Page = (visit, admin, message) => showUser(visit, admin, userIdIn(visit), message);
  /** `work` resolves to a secret to reveal, or to the name of what it has done. */
  const post = (
    path: string,
    work: (
      visit: Visit,
      id: string,
      by: Account,
    ) => Promise<Html | 'saved' | 'invited' | 'unlocked' | 'removed' | CredentialKind>,
  ): void =>
    area.post(
      `/users/:id${path}`,
      action(page, async (visit, admin) => {
        const id = userIdIn(visit);
        const done = await work(visit, id, admin.account);
        return typeof done === 'string'
          ? visit.redirect(done === 'removed' ? '/admin/users' : pathOf(id), done)
          : page(visit, admin, done);
      }),
    );

  area.get('/users/:id', page);
  post('', async (visit, id) => {
    const left = await saveDetails(visit, id);
    return left
      ? notice(
          'warn',
          `Saved. Their messages and greetings are still in ${left} in Asterisk’s spool. Move that folder to keep them.`,
        )
      : 'saved';
  });
  post('/unlock', async (visit, id, by) => {
    const kept = await visit.change<unknown>((transaction) =>
      (by.isAdmin ? unlockUser : unlockForHelpDesk)(transaction, id),
    );
    return kept
      ? notice('warn', `Unlocked, except for the ${kept}, which only an administrator can unlock.`)
      : 'unlocked';
  });
  post('/pin/invite', (visit, id) => visit.change((transaction) => inviteUser(transaction, id)).then(() => 'invited'));
  post('/active', async (visit, id) => {
    await visit.change((transaction) => changeUser(transaction, id, { active: visit.fields.active === 'true' }));
    return 'saved';
  });
  post('/remove', async (visit, id) => {
    const { alias } = await accountOf(visit.site.database, id, 'pin');
    if (visit.fields.confirm?.trim() !== alias)
      throw new Refused('that is not their alias, so the user was not removed');
    await visit.change((transaction) => removeUser(transaction, id));
    return 'removed';
  });
  for (const kind of ['pin', 'password'] as const) {
    post(`/${kind}/flags`, async (visit, userId) => {
      const flags = await submitted(visit, 'credentials', { user_id: userId, kind });
      await visit.change((transaction) => changeAsAdministrator(transaction, visit.site.auth, { userId, kind, flags }));
      return 'saved';
    });
    post(`/${kind}/reset`, async (visit, id) => {
      const { auth, database } = visit.site;
      const { extension, mailboxContext, credential } = await accountOf(database, id, kind);
      const secret = await visit.change((transaction) =>
        kind === 'pin'
          ? resetPin(transaction, auth.hasher, `${extension ?? ''}@${mailboxContext}`)
          : resetPassword(transaction, auth, id),
      );
      return reveal(
        credential.cannotChange
          ? `New ${SECRET_NAMES[kind]}, which the user cannot change`
          : `One-time ${SECRET_NAMES[kind]}`,
        secret,
      );
    });
    post(`/${kind}/set`, async (visit, id) => {
      const secret = { value: visit.fields.secret ?? '', mustChange: visit.fields.permanent !== 'true' };
      await visit.change((transaction) => setSecret(transaction, visit.site.auth, id, kind, secret));
      return kind;
    });
  }
}
