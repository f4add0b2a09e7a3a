import { callsOf, dailySignIns, listAudit } from '../../admin/reports/audit.js';
import type { Area } from '../area.js';
import { html } from '../html.js';
import { badge, button, card, input, select, table } from '../parts.js';
import { signInChart } from './chart.js';
import { linkWith, show } from './frame.js';
import { eventLabel, interfaceLabel, PBX_EVENTS, reasonLabel } from './labels.js';

const PAGE_SIZE = 50;
const DAYS = 14;
const EVENTS = [
  'sign_in_ok',
  'sign_in_failed',
  'sign_in_refused',
  'locked',
  'unlocked',
  'pin_changed',
  'password_changed',
  'user_added',
  'user_changed',
  'user_removed',
  'call_placed',
  'calls_turned_away',
  'left_directory',
  ...Object.keys(PBX_EVENTS),
];

export function addAuditPage(area: Area): void {
  area.get('/audit', async (visit, admin) => {
    const { database } = visit.site;
    const { user = '', event = '', before = '' } = visit.query;
    const filter = {
      user: user.trim() || undefined,
      event: event || undefined,
      before: /^\d{1,15}$/.test(before) ? Number(before) : undefined,
    };
    const [events, days] = await Promise.all([
      listAudit(database, { ...filter, limit: PAGE_SIZE + 1 }),
      dailySignIns(database, DAYS, visit.timeZone),
    ]);
    const rows = events
      .slice(0, PAGE_SIZE)
      .map((each) => [
        visit.time(each.at),
        each.alias === each.extension ? each.mailbox : each.alias,
        badge(each.event, eventLabel(each.event)),
        each.reason && reasonLabel(each.event, each.reason) + callsOf(each),
        [interfaceLabel(each.interface), each.detail?.branch && ` at ${each.detail.branch}`],
        each.source,
        each.administrator ?? (['sql', 'cli'].includes(each.interface) && each.actor),
      ]);
    const older = events.length > PAGE_SIZE && events[PAGE_SIZE - 1]?.id;
    return show(
      visit,
      admin,
      'Audit trail',
      card(`The last ${DAYS} days`, signInChart(days)),
      html`<div class="card">
        <form class="row" role="search">
          ${input('Extension or alias', 'user', { type: 'search', value: user })}
          ${select('Event', 'event', [['', 'Any'], ...EVENTS.map((name) => [name, eventLabel(name)] as const)], event)}${button('Search', 'plain')}
        </form>
        ${table(['When', 'User', 'Event', 'Reason', 'Through', 'From', 'Done by'], rows, 'No event matches.')}
        <div class="row">${before && linkWith(visit, { before: '' }, 'Newest')}${older && linkWith(visit, { before: older }, 'Older')}</div>
      </div>`,
    );
  });
}
