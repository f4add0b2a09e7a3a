import { freePort } from '../../src/programs/ports.js';
import { PASSWORD } from './stores.js';

/** What a node needs in order to start. These tests place no calls, so nothing answers there. */
export const withoutAsterisk = async () => ({
  ARI_URL: `http://127.0.0.1:${await freePort()}`,
  ARI_USERNAME: 'none',
  ARI_PASSWORD: 'none',
});

/** Runs `vmgate serve` on some stores until its HTTP port answers. Resolves to the node, with its address. */
export async function serveOn(stores, args, settings = {}) {
  const port = settings.HTTP_PORT ?? (await freePort());
  const node = await stores.launchNode({ ...(await withoutAsterisk()), ...settings, HTTP_PORT: port }, args);
  await node.logged('not connected to Asterisk');
  return Object.assign(node, { url: `${settings.HTTP_TLS_CERT ? 'https' : 'http'}://127.0.0.1:${port}` });
}

/** Gives a branch an administrator, and tells the centre of both. */
export async function enlist(centre, branch, name, url) {
  await branch.command(['admin', 'add', 'hq', '--permanent'], { input: PASSWORD });
  await centre.command(['branch', 'add', name, '--url', url, '--username', 'hq'], { input: PASSWORD });
}
