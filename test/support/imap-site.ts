import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { Gateway } from '../../src/imap/gateway.js';
import { freePort } from '../../src/programs/ports.js';
import { certificate } from './certificate.js';
import { mailClient, Raw } from './imap.js';
import { startSlapd } from './slapd.js';
import { Stack } from './stack.js';
import { PASSWORD, silent } from './stores.js';
import { webSettings } from './web.js';

export let stack;
export let files;
export let cert;
export let key;
export let settings;

/** Gives the test file a site of its own. */
export function useImapSite() {
  stack = new Stack();
  files = certificate();
  [cert, key] = [readFileSync(files.cert), readFileSync(files.key)];
  beforeAll(async () => {
    await stack.start();
    const { settings: ldap } = await startSlapd(stack, [['zoe', 'from the directory']]);
    const tls = { IMAPS_PORT: String(await freePort()), IMAP_TLS_CERT: files.cert, IMAP_TLS_KEY: files.key };
    settings = { ...(await webSettings(stack)), ...(await stack.startDovecot()), ...ldap, ...tls };
    await stack.serve(settings);
    await stack.sql(`UPDATE vmgate.settings SET max_imap_sessions = 4, exempt_sources = '{127.0.0.1}'`);
  });
  afterAll(() => stack.stop());
}

export const open = (options?) => Raw.open(settings.IMAP_PORT, options);
export const sessions = ({ extension }) => stack.sessions(extension, 'imap');

/** Resolves to "OK", or to the response code of the refusal. A client that gets in stays connected. */
export const login = (alias, password = PASSWORD) =>
  mailClient(settings.IMAP_PORT, alias, password).then(
    () => 'OK',
    (error) => error.serverResponseCode,
  );

export async function loggedIn(user) {
  const raw = await open();
  expect(await raw.say(`a LOGIN ${user.alias} ${PASSWORD}`)).toMatch(/^a OK/m);
  return raw;
}

/** A gateway of a test's own. With `from`, its clients seem to come from that address. */
export async function gatewayWith(options, from?) {
  const backend = {
    url: new URL(settings.IMAP_BACKEND_URL),
    masterUser: 'vmgate',
    masterPassword: settings.IMAP_BACKEND_MASTER_PASSWORD,
    userFormat: '{id}',
    ...options.backend,
  };
  const gateway = new Gateway({
    auth: stack.auth,
    log: silent,
    accountUrl: null,
    tls: null,
    loginMs: 60_000,
    maxWaiting: 100,
    ...options,
    backend,
  });
  const listener = createServer({ allowHalfOpen: true }, (socket) =>
    gateway.accept(from ? Object.defineProperty(socket, 'remoteAddress', { value: from }) : socket, false),
  );
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => gateway.close().then(() => void listener.close()));
  return listener.address().port;
}
