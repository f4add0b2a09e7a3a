import type { FastifyReply } from 'fastify';
import { Refused } from '../admin/refused.js';
import type { Admission } from '../auth/outcome.js';
import { DataRefused } from '../auth/stores.js';
import type { Handler } from './area.js';
import type { Content } from './html.js';
import { notice, sentence } from './parts.js';
import type { Visit } from './visit.js';

export type Page = (visit: Visit, user: Admission, message?: Content) => Promise<FastifyReply>;

/** An action whose audit events name who took it. If it is refused, `page` is shown again with the reason. */
export const action =
  (page: Page, work: (visit: Visit, user: Admission) => Promise<FastifyReply>): Handler =>
  async (visit, user) => {
    try {
      visit.administrator = user.account.alias;
      return await work(visit, user);
    } catch (error) {
      if (!(error instanceof DataRefused || error instanceof Refused)) throw error;
      visit.reply.code(400);
      return page(visit, user, notice('bad', sentence(error.message)));
    }
  };
