import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { Stack } from './stack.js';
import { PASSWORD } from './stores.js';
import { Client, webSettings } from './web.js';

export let stack;
export let url;

/** Gives the test file a site of its own. */
export function useWebSite() {
  stack = new Stack();
  beforeAll(async () => {
    const settings = await webSettings(await stack.start());
    url = settings.WEB_URL;
    await stack.serve(settings);
    await stack.sql(`UPDATE vmgate.settings SET exempt_sources = '{127.0.0.1}'`);
  });
  afterAll(() => stack.stop());
}

export async function signedIn(assignments?) {
  const [user, client] = [await stack.webUser(assignments), new Client(url)];
  await client.signIn(user.alias);
  return Object.assign(client, user);
}
export const change = (client, kind, secret, password = PASSWORD) =>
  client.post(`/account/${kind}`, { password, secret, again: secret });
export const lastSource = () =>
  stack.value(`SELECT source FROM vmgate.audit_events WHERE event = 'sign_in_ok' ORDER BY id DESC`);

export async function withSettings(assignments) {
  await stack.sql(`UPDATE vmgate.settings SET ${assignments}`);
  onTestFinished(() => stack.sql(`UPDATE vmgate.settings SET ${assignments.replace(/= [^,]+/g, '= DEFAULT')}`));
}
