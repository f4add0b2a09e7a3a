import { randomUUID } from 'node:crypto';
import { accountOf } from '../../admin/users/find.js';
import { listSessions } from '../../auth/sessions/browser-session.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Html, html } from '../html.js';
import { button, hidden, labelOf, table } from '../parts.js';
import type { Visit } from '../visit.js';
import { show, userIdIn } from './frame.js';

const MOST = 200;

/** One user's sessions, or everyone's. */
export async function sessionTable(visit: Visit, userId: string | null): Promise<Html> {
  const rows = (await listSessions(visit.site.auth, userId, MOST)).map(({ session, account }) => [
    html`<a href="/admin/users/${account.id}">${account.alias}</a>`,
    labelOf(session.interface),
    session.source ?? 'Withheld',
    visit.time(session.since),
    visit.form(
      `/admin/users/${account.id}/end-session`,
      hidden('session', session.id),
      hidden('from', userId ? 'user' : 'all'),
      button('End', 'danger'),
    ),
  ]);
  const cut =
    !userId &&
    html`<p class="quiet">At most ${MOST} sessions are shown here. To see one user’s sessions, open that user’s page.</p>`;
  return html`${table(['User', 'Through', 'From', 'Since', 'Action'], rows, 'No sessions.')}${cut}`;
}

export function addSessionPages(area: Area): void {
  const page: Page = async (visit, admin, message) =>
    show(visit, admin, 'Sessions', message, html`<div class="card">${await sessionTable(visit, null)}</div>`);
  area.get('/sessions', page);
  area.post(
    '/users/:id/end-session',
    action(page, async (visit) => {
      const origin = visit.actingOrigin;
      const { auth } = visit.site;
      const account = await accountOf(visit.site.database, userIdIn(visit), 'pin');
      if (await auth.sessions.end(account.id, visit.fields.session ?? '')) {
        auth.audit.record({
          key: randomUUID(),
          event: 'session_ended',
          reason: 'administrator',
          kind: null,
          account,
          origin,
        });
      }
      return visit.redirect(visit.fields.from === 'user' ? `/admin/users/${account.id}` : '/admin/sessions', 'ended');
    }),
  );
}
