import { Script } from '../support/vmrest.js';
import { webSettings } from '../support/web.js';
import { fixed, target } from './report.js';

const ROWS = 100;
const TARGET_MS = 200;
const SORTS = [
  'Alias',
  'DtmfAccessId',
  'FirstName',
  'LastName',
  'DisplayName',
  'EmailAddress',
  'CreationTime',
  'ObjectId',
];
const QUERIES = [
  'Alias is 250001',
  'DtmfAccessId is 250001',
  'EmailAddress is 250001@example.com',
  'LastName startswith a',
];

/** Names in no order, so that no sort follows the order of the table. */
const NAME_EVERYONE = `UPDATE vmgate.users SET first_name = initcap(left(md5(extension), 6)),
  last_name = initcap(right(md5(extension), 8)), email = extension || '@example.com' WHERE email IS NULL`;

export async function vmrest(site) {
  await site.growTo100k();
  await site.sql(NAME_EVERYONE);
  await site.sql('UPDATE vmgate.settings SET inactivity_days = 90');
  await site.settle();
  const settings = await webSettings(site);
  await site.restartGate(settings);
  const script = new Script(settings.WEB_URL, (await site.webUser('is_admin = true')).alias);

  async function medianMs(parameters) {
    const times = [];
    for (let count = 0; count < 5; count++) {
      const began = performance.now();
      const { status, json } = await script.get(`users?rowsPerPage=${ROWS}&${parameters}`);
      times.push(performance.now() - began);
      if (!json.User) throw new Error(`${parameters} answered ${status}, with no user`);
    }
    return times.sort((a, b) => a - b)[2];
  }
  const report = (what, times) =>
    target(Math.max(...times) < TARGET_MS, `${what}: median ${times.map((ms) => fixed(ms, 0)).join(' / ')} ms`);

  for (const sort of SORTS.flatMap((field) => [`${field} asc`, `${field} desc`])) {
    const times = [];
    for (const page of [1, 50_000 / ROWS, 100_000 / ROWS])
      times.push(await medianMs(`sort=(${sort})&pageNumber=${page}`));
    report(`first, middle and last page of 100,000 users by ${sort}`, times);
  }
  for (const query of QUERIES) report(query, [await medianMs(`query=(${query})`)]);
}
