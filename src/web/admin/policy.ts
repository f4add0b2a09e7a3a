import type { Table } from '../../admin/reports/columns.js';
import type { Columns, RowKey } from '../../admin/rows.js';
import { changeSettings, type NamedRows, rules, templates } from '../../admin/rules/rules.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Html, html } from '../html.js';
import { button } from '../parts.js';
import { notFound, type Visit } from '../visit.js';
import { show } from './frame.js';
import { controls, fieldsOf, submitted } from './row-form.js';

async function rowForm(visit: Visit, table: Table, key: RowKey | null, target: string): Promise<Html> {
  const fields = await fieldsOf(visit.site.database, table, key);
  if (!fields) throw notFound();
  const columns = html`<div class="columns">${controls(visit, target.split('?')[0] ?? '', fields)}</div>`;
  return html`<div class="card">${visit.form(target, columns, button('Save'))}</div>`;
}

/** One page with a link to each row, and the form of the row that `name` picks; with `new`, of a new one. */
function addNamedRows(area: Area, slug: string, rows: NamedRows<Columns>, title: string, noun: string): void {
  const path = `/admin/${slug}`;
  const linkTo = (name: string, suffix = ''): string => `${path}${suffix}?name=${encodeURIComponent(name)}`;
  const page: Page = async (visit, admin, message) => {
    const names = await rows.names(visit.site.database);
    const name = visit.query.new ? undefined : (visit.query.name ?? names[0]);
    const links = names.map(
      (each) =>
        html`<a class="button ${each === name && 'main'}" href="${linkTo(each)}"${each === name && html` aria-current="true"`}>${each}</a>`,
    );
    return show(
      visit,
      admin,
      title,
      message,
      html`<div class="row">${links}<a class="button ${!name && 'main'}" href="${path}?new=1">+ New ${noun}</a></div>`,
      await rowForm(visit, rows.table, name ? { name } : null, name ? linkTo(name) : `${path}?new=1`),
      name && visit.form(linkTo(name, '/remove'), button(`Remove this ${noun}`, 'danger')),
    );
  };

  area.get(`/${slug}`, page);
  area.post(
    `/${slug}`,
    action(page, async (visit) => {
      const { name } = visit.query;
      const row = await submitted(visit, rows.table, name ? { name } : null);
      await visit.change((transaction) => (name ? rows.change(transaction, name, row) : rows.add(transaction, row)));
      return visit.redirect(linkTo(visit.fields.name?.trim() ?? ''), 'saved');
    }),
  );
  area.post(
    `/${slug}/remove`,
    action(page, async (visit) => {
      await visit.change((transaction) => rows.remove(transaction, visit.query.name ?? ''));
      return visit.redirect(path, 'removed');
    }),
  );
}

export function addPolicyPages(area: Area): void {
  addNamedRows(area, 'rules', rules, 'Authentication rules', 'rule');
  addNamedRows(area, 'templates', templates, 'User templates', 'template');

  const settings: Page = async (visit, admin, message) =>
    show(visit, admin, 'Settings', message, await rowForm(visit, 'settings', {}, '/admin/settings'));
  area.get('/settings', settings);
  area.post(
    '/settings',
    action(settings, async (visit) => {
      const change = await submitted(visit, 'settings', {});
      await visit.change((transaction) => changeSettings(transaction, change));
      return visit.redirect('/admin/settings', 'saved');
    }),
  );
}
