/** What the console's pages share. */
import type { FastifyReply } from 'fastify';
import { type Field, type FormValues, shownAs } from '../../admin/editable.js';
import type { Admission } from '../../auth/outcome.js';
import { type Content, type Html, html } from '../html.js';
import { checkbox, expiryNotice, hidden, input, select } from '../parts.js';
import { notFound, type Visit } from '../visit.js';
import { columnLabel } from './labels.js';

const HELP_DESK_NAVIGATION = {
  '/admin/overview': 'Overview',
  '/admin/users': 'Users',
  '/admin/audit': 'Audit',
  '/account': 'Account',
};
const NAVIGATION = {
  '/admin/overview': 'Overview',
  '/admin/users': 'Users',
  '/admin/sessions': 'Sessions',
  '/admin/rules': 'Rules',
  '/admin/templates': 'Templates',
  '/admin/settings': 'Settings',
  '/admin/import': 'Import',
  '/admin/branches': 'Branches',
  '/admin/audit': 'Audit',
  '/account': 'Account',
};

export function show(visit: Visit, admin: Admission, title: string, ...content: Content[]): FastifyReply {
  const { standing } = admin;
  const warning = standing.is === 'expiring' && expiryNotice('password', standing.days);
  return visit.show(
    {
      title,
      navigation: admin.account.isAdmin ? NAVIGATION : HELP_DESK_NAVIGATION,
      user: visit.signOut(admin, '/admin'),
    },
    warning,
    content,
  );
}

/** The controls of a row. `typed` is a refused submission, which is kept so that nobody types it twice. */
export function controls(fields: readonly Field[], typed?: FormValues): Html[] {
  return fields.map((field) => {
    const shown = shownAs(field.name);
    const kept = field.readOnly ? undefined : typed;
    return html`${hidden(shown, kept?.[shown] ?? field.value)}${control(field, kept ? (kept[field.name] ?? '') : field.value)}`;
  });
}

function control({ name, type, help, choices, readOnly }: Field, value: string): Html {
  const hint = help.replace(/\b([Nn])ull\b/, (_, initial) => (initial === 'N' ? 'Empty' : 'empty'));
  if (type === 'boolean') return checkbox(columnLabel(name), name, value === 'true', hint);
  return choices
    ? select(columnLabel(name), name, choices, value, hint)
    : input(columnLabel(name), name, { value, help: hint, digits: type === 'integer', readOnly });
}

/** What was submitted, if this request is a submission of the form at `path`. */
export const typedInto = (visit: Visit, path: string): FormValues | undefined =>
  visit.request.method === 'POST' && visit.path === path && visit.reply.statusCode === 400 ? visit.fields : undefined;

export function userIdIn(visit: Visit): string {
  const { id = '' } = visit.params;
  if (!/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(id)) throw notFound();
  return id;
}

/** A link to this page with other query values. */
export function linkWith(visit: Visit, changes: Record<string, string | number>, text: string): Html {
  const query = new URLSearchParams(
    Object.entries({ ...visit.query, done: '', ...changes }).flatMap(([name, value]) =>
      value ? [[name, String(value)] as [string, string]] : [],
    ),
  );
  return html`<a class="button" href="${visit.path}?${query.toString()}">${text}</a>`;
}
