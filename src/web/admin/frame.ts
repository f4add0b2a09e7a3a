/** What the console's pages share. */
import type { FastifyReply } from 'fastify';
import type { Admission } from '../../auth/outcome.js';
import { type Content, type Html, html } from '../html.js';
import { expiryNotice } from '../parts.js';
import { notFound, type Visit } from '../visit.js';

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
