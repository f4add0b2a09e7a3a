import { PASSWORD } from '../support/stores.js';
import { Client, webSettings } from '../support/web.js';
import { fixed, note } from './report.js';

const PAGES = [
  'users',
  'users?page=1900',
  'users?q=29999',
  'users?filter=locked',
  'users?filter=inactive',
  'users?filter=expiring',
  'audit',
];

export async function consolePages(site) {
  await site.growTo100k();
  await site.sql('UPDATE vmgate.settings SET inactivity_days = 90');
  const settings = await webSettings(site);
  await site.restartGate(settings);
  const client = new Client(settings.WEB_URL);
  await client.signIn((await site.webUser('is_admin = true')).alias, PASSWORD, '/admin');
  for (const page of PAGES) {
    const times = [];
    for (let count = 0; count < 9; count++) {
      const began = performance.now();
      const { status } = await client.get(`/admin/${page}`);
      if (status !== 200) throw new Error(`${page} answered ${status}`);
      times.push(performance.now() - began);
    }
    note(`/admin/${page} at 100,000 users: median ${fixed(times.sort((a, b) => a - b)[4], 0)} ms`);
  }
}
