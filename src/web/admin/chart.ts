import type { DailyCount } from '../../admin/reports/audit.js';
import { type Html, html } from '../html.js';

const [TOP, BASE] = [20, 150];

/** Paired bars, a pair a day. Widths are percentages, so it fits any screen without shrinking its text. */
export function signInChart(days: readonly DailyCount[]): Html {
  const most = Math.max(1, ...days.flatMap(({ ok, failed }) => [ok, failed]));
  const slot = 100 / days.length;
  const bar = (x: number, count: number, tone: string, title: string): Html => {
    const height = count === 0 ? 0 : Math.max(2, ((BASE - TOP) * count) / most);
    return html`<rect class="${tone}" x="${x}%" y="${BASE - height}" width="${slot * 0.36}%" height="${height}" rx="2"><title>${title}</title></rect>`;
  };
  const pairs = days.map(({ day, ok, failed }, index) => [
    bar((index + 0.12) * slot, ok, 'good', `${day}: ${ok} signed in`),
    bar((index + 0.52) * slot, failed, 'bad', `${day}: ${failed} failed or refused`),
    html`<text x="${(index + 0.5) * slot}%" y="${BASE + 18}" text-anchor="middle">${Number(day.slice(-2))}</text>`,
  ]);
  const [ok, failed] = (['ok', 'failed'] as const).map((kind) => days.reduce((sum, each) => sum + each[kind], 0));
  return html`<p><span class="badge good">${ok} signed in</span> <span class="badge bad">${failed} failed or refused</span></p>
    <svg class="chart" width="100%" height="${BASE + 24}" role="img" aria-label="Sign-ins and failures by day">
      <text x="0" y="${TOP - 6}">${most} a day</text>${[TOP, BASE].map((y) => html`<line x1="0" x2="100%" y1="${y}" y2="${y}"/>`)}${pairs}
    </svg>`;
}
