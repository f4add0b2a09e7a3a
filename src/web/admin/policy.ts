import { deleteRow, readFields, rowNames, saveRow, type Table } from '../../admin/editable.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Html, html } from '../html.js';
import { button } from '../parts.js';
import { notFound, type Visit } from '../visit.js';
import { controls, show, typedInto } from './frame.js';

async function rowForm(visit: Visit, table: Table, key: readonly string[] | null, target: string): Promise<Html> {
  const fields = await readFields(visit.site.database, table, key);
  if (!fields) throw notFound();
  const typed = typedInto(visit, target.split('?')[0] ?? '');
  return html`<div class="card">${visit.form(target, html`<div class="columns">${controls(fields, typed)}</div>`, button('Save'))}</div>`;
}

/** One page with a link to each row, and the form of the row that `name` picks; with `new`, of a new one. */
function addNamedRows(
  area: Area,
  slug: string,
  table: 'authentication_rules' | 'user_templates',
  title: string,
  noun: string,
): void {
  const path = `/admin/${slug}`;
  const linkTo = (name: string, suffix = ''): string => `${path}${suffix}?name=${encodeURIComponent(name)}`;
  const page: Page = async (visit, admin, message) => {
    const names = await rowNames(visit.site.database, table);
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
      await rowForm(visit, table, name ? [name] : null, name ? linkTo(name) : `${path}?new=1`),
      name && visit.form(linkTo(name, '/remove'), button(`Remove this ${noun}`, 'danger')),
    );
  };

  area.get(`/${slug}`, page);
  area.post(
    `/${slug}`,
    action(page, async (visit, origin) => {
      await saveRow(visit.site.database, origin, table, visit.query.name ? [visit.query.name] : null, visit.fields);
      return visit.redirect(linkTo(visit.fields.name?.trim() ?? ''), 'saved');
    }),
  );
  area.post(
    `/${slug}/remove`,
    action(page, async (visit, origin) => {
      await deleteRow(visit.site.database, origin, table, [visit.query.name ?? '']);
      return visit.redirect(path, 'removed');
    }),
  );
}

export function addPolicyPages(area: Area): void {
  addNamedRows(area, 'rules', 'authentication_rules', 'Authentication rules', 'rule');
  addNamedRows(area, 'templates', 'user_templates', 'User templates', 'template');

  const settings: Page = async (visit, admin, message) =>
    show(visit, admin, 'Settings', message, await rowForm(visit, 'settings', [], '/admin/settings'));
  area.get('/settings', settings);
  area.post(
    '/settings',
    action(settings, async (visit, origin) => {
      await saveRow(visit.site.database, origin, 'settings', [], visit.fields);
      return visit.redirect('/admin/settings', 'saved');
    }),
  );
}
