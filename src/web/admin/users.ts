import { listContexts, listUsers } from '../../admin/reports/users.js';
import { templates } from '../../admin/rules/rules.js';
import { addUser } from '../../admin/users/users.js';
import { fullName } from '../../auth/account.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Content, type Html, html } from '../html.js';
import { badge, button, checkbox, input, notice, reveal, select, table } from '../parts.js';
import type { Visit } from '../visit.js';
import { linkWith, show } from './frame.js';
import { showUser } from './user.js';

const PAGE_SIZE = 50;
const FILTERS = [
  ['', 'Everyone'],
  ['locked', 'Locked'],
  ['inactive', 'Inactive'],
  ['expiring', 'Expiring or expired'],
] as const;

/** A site with one context is not asked which. */
export function searchForm({ query: { q, filter, context } }: Visit, contexts: string[] = [], more?: Content): Html {
  const within = contexts.length > 1 && select('Context', 'context', [['', 'Any'], ...contexts], context);
  return html`<form class="row" role="search" action="/admin/users">
    ${input('Name, alias or number', 'q', { type: 'search', value: q })}${select('Show', 'filter', FILTERS, filter)}${within}${button('Search', 'plain')}${more}
  </form>`;
}

const list: Page = async (visit, admin) => {
  const { q = '', filter = '', context, page = '' } = visit.query;
  const number = /^[1-9]\d{0,5}$/.test(page) ? Number(page) : 1;
  const wanted = {
    search: q.trim(),
    context: context || undefined,
    locked: filter === 'locked',
    inactive: filter === 'inactive',
    expiring: filter === 'expiring',
  };
  // One more than a page tells whether there is another, without counting them all.
  const users = await listUsers(visit.site.database, {
    ...wanted,
    offset: (number - 1) * PAGE_SIZE,
    limit: PAGE_SIZE + 1,
  });
  const contexts = await listContexts(visit.site.database);
  const rows = users
    .slice(0, PAGE_SIZE)
    .map((user) => [
      html`<a href="/admin/users/${user.user_id}">${user.alias}</a>`,
      user.extension && (contexts.length > 1 ? `${user.extension}@${user.mailbox_context}` : user.extension),
      fullName(user.first_name, user.last_name),
      user.extension && badge(user.pin_status),
      badge(user.password_status),
      visit.time(user.last_sign_in_at),
    ]);
  return show(
    visit,
    admin,
    'Users',
    html`<div class="card">
      ${searchForm(visit, contexts, admin.account.isAdmin && html`<a class="button main" href="/admin/users/new">Add a user</a>`)}
      ${table(['Alias', 'Extension', 'Name', 'PIN', 'Password', 'Last sign-in'], rows, 'No user matches.')}
      <div class="row">${number > 1 && linkWith(visit, { page: number - 1 }, 'Previous')}${users.length > PAGE_SIZE && linkWith(visit, { page: number + 1 }, 'Next')}</div>
    </div>`,
  );
};

const newUser: Page = async (visit, admin, message) => {
  const { database, auth } = visit.site;
  const { fields } = visit;
  const names = await templates.names(database);
  const { defaultTemplate } = await auth.accounts.settings();
  const form = visit.form(
    '/admin/users/new',
    html`<div class="columns">
      ${input('Extension', 'extension', { value: fields.extension, required: true, autofocus: true, help: 'The mailbox’s number or name. Write 2001@sales to give its context.' })}
      ${input('Alias', 'alias', { value: fields.alias, help: 'The sign-in name. By default, the extension.' })}
      ${select('Template', 'template', names, fields.template ?? defaultTemplate, 'The template decides which PIN and password rules and options the user starts with.')}
      ${input('First name', 'first_name', { value: fields.first_name })}${input('Last name', 'last_name', { value: fields.last_name })}
      ${input('E-mail address', 'email', { value: fields.email })}
    </div>`,
    checkbox(
      'Invite them by e-mail',
      'invite',
      fields.invite === 'true',
      'They get a link to choose their PIN, and you are shown no one-time PIN.',
    ),
    button('Add user'),
  );
  return show(visit, admin, 'Add a user', message, html`<div class="card">${form}</div>`);
};

export function addUserList(area: Area): void {
  area.get('/users', list);
  area.get('/users/new', newUser);
  area.post(
    '/users/new',
    action(newUser, async (visit, admin) => {
      const field = (name: string): string | undefined => visit.fields[name]?.trim() || undefined;
      const user = {
        extension: field('extension') ?? '',
        first_name: field('first_name'),
        last_name: field('last_name'),
        alias: field('alias'),
        email: field('email'),
        template: field('template'),
        invite: field('invite') === 'true',
      };
      const { id, pin } = await visit.change((transaction) => addUser(transaction, visit.site.auth.hasher, user));
      return showUser(
        visit,
        admin,
        id,
        user.invite
          ? notice('good', 'Added. The invitation is on its way.')
          : reveal('Added, with the one-time PIN', pin),
      );
    }),
  );
}
