import multipart from '@fastify/multipart';
import type { FastifyInstance } from 'fastify';
import { toPasswordChange } from '../account.js';
import { Area, type Handler } from '../area.js';
import { notice } from '../parts.js';
import type { Site } from '../visit.js';
import { addAuditPage } from './audit.js';
import { addBranchPage } from './branches.js';
import { addImportPages, UPLOAD_LIMITS } from './import.js';
import { addPolicyPages } from './policy.js';
import { addSessionPages } from './sessions.js';
import { addUserPage } from './user.js';
import { addUserList } from './users.js';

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

export async function addConsole(app: FastifyInstance, site: Site): Promise<void> {
  await app.register(multipart, { limits: UPLOAD_LIMITS });
  const area = new Area(app, site, {
    path: '/admin',
    way: 'web',
    title: 'Sign in to administration',
    divert: (_visit, user) => toPasswordChange(user) ?? (user.account.isAdmin ? null : notAdministrator),
  });
  area.get('', async (visit) => visit.redirect('/admin/users'));
  for (const add of [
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
