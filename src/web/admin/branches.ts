import { Refused } from '../../admin/refused.js';
import { describeLeftOut } from '../../branch/older-release.js';
import { listBranches } from '../../branch/registry.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { html } from '../html.js';
import { badge, button, sentence, table } from '../parts.js';
import { show } from './frame.js';

const page: Page = async (visit, admin, message) => {
  const rows = (await listBranches(visit.site.database, visit.site.auth.keyring)).map((branch) => [
    html`<span><strong>${branch.name}</strong><br><small>${branch.url}</small></span>`,
    branch.users,
    html`<span>${visit.time(branch.last_cycle_at)}${branch.last_error && html` ${badge('failed')}<br><small>${sentence(branch.last_error)}</small>`}</span>`,
    visit.time(branch.last_success_at),
    html`<span>${badge(branch.changes_waiting ? 'changes_waiting' : 'up_to_date')}${branch.left_out.length > 0 && html`<br><small>${describeLeftOut(branch.left_out)}</small>`}</span>`,
    visit.form(`/admin/branches/${branch.name}/provision`, button('Provision now', 'plain')),
  ]);
  const headings = ['Branch', 'Users', 'Last update tried', 'Last successful update', 'State', 'Action'];
  return show(
    visit,
    admin,
    'Branches',
    message,
    html`<div class="card">${table(headings, rows, 'There are no branches. Add one with "vmgate branch add".')}</div>`,
  );
};

export function addBranchPage(area: Area): void {
  area.get('/branches', page);
  area.post(
    '/branches/:name/provision',
    action(page, async (visit) => {
      const { error } = await visit.site.provision(visit.actingOrigin, visit.params.name ?? '');
      if (error) throw new Refused(`the branch was not updated: ${error}`);
      return visit.redirect('/admin/branches', 'provisioned');
    }),
  );
}
