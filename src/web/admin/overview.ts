/** The console's first page: what needs attention. */
import { randomUUID } from 'node:crypto';
import { listUsers, type UserStatus } from '../../admin/reports/users.js';
import { troubledTasks } from '../../admin/tasks/runs.js';
import { fullName } from '../../auth/account.js';
import { SECRET_NAMES } from '../../auth/fault-text.js';
import { LINK_REQUESTS } from '../../auth/lockout/link-requests.js';
import { describeLeftOut } from '../../branch/older-release.js';
import { listBranches } from '../../branch/registry.js';
import { type MailStatus, mailStatus } from '../../mail/status.js';
import type { CredentialKind } from '../../policy/rule.js';
import { syslogStatus } from '../../syslog/queue.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Content, html } from '../html.js';
import { button, card, hidden, notice, sentence, table } from '../parts.js';
import type { Visit } from '../visit.js';
import { show } from './frame.js';
import { followerCards } from './pbx.js';
import { searchForm } from './users.js';

const MOST_USERS = 10;
const MOST_SOURCES = 50;

/** `when` says, of each credential that is concerned, the time to show. Those who have left need no attention. */
async function userCard(
  visit: Visit,
  filter: 'locked' | 'expiring',
  [title, timeHeading]: readonly [string, string],
  when: (user: UserStatus, kind: CredentialKind) => Content,
): Promise<Content> {
  const users = await listUsers(visit.site.database, { [filter]: true, active: true, limit: MOST_USERS + 1 });
  const rows = users.slice(0, MOST_USERS).flatMap((user) =>
    (['pin', 'password'] as const).flatMap((kind) => {
      const time = when(user, kind);
      const name = html`<a href="/admin/users/${user.user_id}">${fullName(user.first_name, user.last_name) || user.alias}</a>`;
      return time ? [[name, user.mailbox, SECRET_NAMES[kind], time]] : [];
    }),
  );
  const more = users.length > MOST_USERS && html`<p><a href="/admin/users?filter=${filter}">See them all</a></p>`;
  return rows.length > 0 && card(title, table(['User', 'Extension', 'PIN or password', timeHeading], rows, ''), more);
}

async function sourceCard(visit: Visit, mayLift: boolean): Promise<Content> {
  const rows = (await visit.site.auth.attempts.blockedSources(MOST_SOURCES)).map(({ source, until }) => [
    source.replace(LINK_REQUESTS, ''),
    source.startsWith(LINK_REQUESTS) ? 'Asked for too many reset links' : 'Made wrong attempts on too many accounts',
    visit.time(until),
    mayLift
      ? visit.form('/admin/sources/unblock', hidden('source', source), button('Unblock', 'plain'))
      : 'Ask an administrator',
  ]);
  return (
    rows.length > 0 &&
    card('Blocked phone numbers and network addresses', table(['From', 'Why', 'Until', 'Action'], rows, ''))
  );
}

async function branchCard(visit: Visit): Promise<Content> {
  const rows = (await listBranches(visit.site.database, visit.site.auth.keyring)).flatMap(
    ({ name, last_error, last_success_at, left_out }) => {
      const cause = last_error ? sentence(last_error) : left_out.length > 0 && describeLeftOut(left_out);
      return cause ? [[html`<a href="/admin/branches">${name}</a>`, cause, visit.time(last_success_at)]] : [];
    },
  );
  return rows.length > 0 && card('Failing branches', table(['Branch', 'Cause', 'Last successful update'], rows, ''));
}

function mailCard({ waiting, withoutMailer, lastError }: MailStatus): Content {
  if (withoutMailer > 0)
    return card(
      'Mail is not being sent',
      html`<p>Messages that no running server can send: ${withoutMailer}.</p>
        <p>Start vmgate with SMTP_URL, and with WEB_URL if it is to send links.</p>`,
    );
  const queue = waiting > 0 && html`<p>Messages waiting: ${waiting}.</p>`;
  return lastError && card('Mail is failing', html`<p>${sentence(lastError)}</p>`, queue);
}

async function taskCard(visit: Visit): Promise<Content> {
  const rows = (await troubledTasks(visit.site.database)).map(({ task, dueAt, error }) => [
    task,
    visit.time(dueAt),
    error ? sentence(error) : 'It has not run.',
  ]);
  return rows.length > 0 && card('Scheduled tasks that are failing', table(['Task', 'Due', 'Cause'], rows, ''));
}

async function syslogCard(visit: Visit): Promise<Content> {
  const { writes, hasSender, lastError } = await syslogStatus(visit.site.database);
  return (
    hasSender &&
    lastError &&
    card('The audit trail is not reaching syslog', html`<p>${sentence(lastError)}</p><p>Events waiting: ${writes}.</p>`)
  );
}

function addressCard(visit: Visit, { refused }: MailStatus): Content {
  const rows = refused.map(({ userId, alias, email, at, cause }) => [
    html`<a href="/admin/users/${userId}">${alias}</a>`,
    email,
    visit.time(at),
    sentence(cause),
  ]);
  return rows.length > 0 && card('E-mail addresses to correct', table(['User', 'Address', 'Refused', 'Why'], rows, ''));
}

function undeliveredCard(visit: Visit, { undelivered, undeliveredCount }: MailStatus): Content {
  const rows = undelivered.map(({ userId, alias, kind, at, cause }) => [
    html`<a href="/admin/users/${userId}">${alias}</a>`,
    kind,
    visit.time(at),
    sentence(cause),
  ]);
  const more = undeliveredCount > rows.length && html`<p>In all, in the past week: ${undeliveredCount}.</p>`;
  return (
    rows.length > 0 && card('Mail that was not delivered', table(['User', 'Notice', 'Given up', 'Why'], rows, ''), more)
  );
}

const overview: Page = async (visit, user, message) => {
  const { isAdmin } = user.account;
  const mail = isAdmin && (await mailStatus(visit.site.database));
  const cards = await Promise.all([
    isAdmin && followerCards(visit),
    isAdmin && taskCard(visit),
    isAdmin && syslogCard(visit),
    userCard(
      visit,
      'locked',
      ['Locked', 'Until'],
      (each, kind) => each[`${kind}_locked`] && visit.time(each[`${kind}_locked_until`], 'Someone unlocks it'),
    ),
    sourceCard(visit, isAdmin),
    isAdmin && branchCard(visit),
    mail && mailCard(mail),
    mail && addressCard(visit, mail),
    mail && undeliveredCard(visit, mail),
    userCard(
      visit,
      'expiring',
      ['Expiring or expired', 'When'],
      (each, kind) => /^expir/.test(each[`${kind}_status`]) && visit.time(each[`${kind}_expires_at`]),
    ),
  ]);
  const quiet = !cards.some(Boolean) && notice('good', 'Nothing needs attention.');
  return show(visit, user, 'Overview', message, html`<div class="card">${searchForm(visit)}</div>`, quiet, cards);
};

export function addOverview(area: Area): void {
  area.get('/overview', overview);
  area.post(
    '/sources/unblock',
    action(overview, async (visit) => {
      const origin = visit.actingOrigin;
      const { attempts, audit } = visit.site.auth;
      const { source = '' } = visit.fields;
      if (await attempts.unblockSource(source))
        audit.record({
          key: randomUUID(),
          event: 'source_unblocked',
          reason: source,
          kind: null,
          account: null,
          origin,
        });
      return visit.redirect('/admin/overview', 'unblocked');
    }),
  );
}
