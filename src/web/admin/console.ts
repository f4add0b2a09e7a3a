import multipart from '@fastify/multipart';
import type { FastifyInstance } from 'fastify';
import type { Admission } from '../../auth/outcome.js';
import { toPasswordChange } from '../account.js';
import { Area, type Handler } from '../area.js';
import { notice } from '../parts.js';
import { toEnrollment } from '../second-factor.js';
import type { Visit, WebContext } from '../visit.js';
import { addAuditPage } from './audit.js';
import { addBranchPage } from './branches.js';
import { addImportPages, UPLOAD_LIMITS } from './import.js';
import { addOverview } from './overview.js';
import { addPolicyPages } from './policy.js';
import { addSessionPages } from './sessions.js';
import { addUserPage } from './user.js';
import { addUserList } from './users.js';

/** All that a help-desk user may do, as the SQL role may. Any other route is an administrator's. */
const HELP_DESK_ROUTES = new Set([
  ...['', '/overview', '/users', '/users/:id', '/audit'].map((path) => `GET /admin${path}`),
  ...['/users/:id/unlock', '/users/:id/pin/reset'].map((path) => `POST /admin${path}`),
]);

const isAllowed = ({ request }: Visit, { account }: Admission): boolean =>
  account.isAdmin || (account.isHelpdesk && HELP_DESK_ROUTES.has(`${request.method} ${request.routeOptions.url}`));

const notAdministrator: Handler = async (visit, user) => {
  visit.reply.code(403);
  const frame = {
    title: 'Administration',
    narrow: true,
    navigation: { '/account': 'Account' },
    user: visit.signOut(user, '/admin'),
  };
  return visit.show(frame, notice('bad', 'You are not an administrator.'));
};

export async function addConsole(app: FastifyInstance, site: WebContext): Promise<void> {
  await app.register(multipart, { limits: UPLOAD_LIMITS });
  const area = new Area(app, site, {
    path: '/admin',
    interfaceName: 'web',
    title: 'Sign in to administration',
    divert: (visit, user) =>
      toPasswordChange(user) ?? toEnrollment(user) ?? (isAllowed(visit, user) ? null : notAdministrator),
  });
  area.get('', async (visit) => visit.redirect('/admin/overview'));
  for (const add of [
    addOverview,
    addUserList,
    addUserPage,
    addSessionPages,
    addPolicyPages,
    addImportPages,
    addBranchPage,
    addAuditPage,
  ])
    add(area);
}
