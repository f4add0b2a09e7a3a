import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { scratch, vmgate } from '../support/command.js';
import { MailServer } from '../support/smtp.js';
import { Stack } from '../support/stack.js';
import { startStandalone } from '../support/standalone.js';
import { NEW_PIN, PASSWORD, PIN, times, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';
import { Client, launchChromium, webSettings } from '../support/web.js';

const stack = new Stack();
const smtp = new MailServer();
let url;
beforeAll(async () => {
  const settings = await webSettings(await stack.start());
  url = settings.WEB_URL;
  expect((await stack.command(['user', 'add', '70', '--email', 'a@example.com', '--invite'])).stderr).toContain(
    'started with SMTP_URL',
  );
  await stack.serve({ ...settings, ...(await smtp.start()).settings });
});
beforeEach(() => stack.sql(`UPDATE vmgate.settings SET self_service_reset = true, exempt_sources = '{127.0.0.1}'`));
afterAll(() => stack.stop().finally(smtp.stop));

async function user() {
  const extension = await stack.user();
  await stack.sql(`UPDATE vmgate.users SET email = extension || '@example.com' WHERE extension = $1`, extension);
  return { extension, email: `${extension}@example.com` };
}

async function ask(extension) {
  const client = new Client(url);
  await client.get('/reset');
  return client.post('/reset', { extension });
}

const linkIn = ({ text }) => new URL(/http\S+/.exec(text)[0]);
async function linkFor({ extension, email }) {
  await ask(extension);
  return linkIn(await smtp.next(email, 'Choose a new'));
}

const open = (link, client = new Client(link.origin)) => client.get(link.pathname + link.search);
async function choose(link, secret) {
  const client = new Client(link.origin);
  await client.get('/visual');
  return client.post(link.pathname, { token: link.searchParams.get('token'), secret, again: secret });
}
const requests = (extension) =>
  stack.value(
    `SELECT count(*)::int FROM vmgate.audit_events WHERE event = 'link_requested' AND extension = $1`,
    extension,
  );
/** A request is dealt with after its answer. Once a later one has been mailed, the earlier ones have had their turn. */
const settled = async () => linkFor(await user());

test('lock a PIN by phone, get the notice, follow a link in a browser, and sign in by phone', async () => {
  const { extension, email } = await user();
  await (await stack.dialWithPin(extension, `${WRONG_PIN}#${WRONG_PIN}#${WRONG_PIN}`)).hear('locked');
  expect((await smtp.next(email, 'PIN has been locked')).text).toContain(`came from ${extension}`);

  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    await page.goto(`${url}/visual`);
    await page.getByRole('link', { name: 'Get a link by e-mail' }).click();
    await page.getByLabel('Extension').fill(extension);
    await page.getByRole('button', { name: 'Send me a link' }).click();
    const link = linkIn(await smtp.next(email, 'Choose a new'));
    // As a mail scanner does.
    for (const method of ['HEAD', 'GET']) expect((await fetch(link, { method })).status).toBe(200);
    await page.goto(link.href);
    for (const [pin, answer] of [
      ['123456', 'counts up or down'],
      [PIN, 'has been used before'],
      [NEW_PIN, 'The PIN has been changed'],
    ]) {
      for (const label of ['New PIN', 'Repeat the new PIN']) await page.getByLabel(label, { exact: true }).fill(pin);
      await page.getByRole('button', { name: 'Set PIN' }).click();
      await page.getByText(answer).waitFor();
    }
    expect((await open(link)).status).toBe(410);
    expect(await stack.leaked(link.searchParams.get('token'), NEW_PIN)).toEqual([]);
  } finally {
    await browser.close();
  }
  await stack.dialIntoMailbox(extension, NEW_PIN);
  await smtp.next(email, 'PIN has been changed');
});

test('the answer is the same for any extension, and only those who may reset get a link', async () => {
  const barred = await times(5, user);
  await stack.setFlags(barred[0].extension, 'locked = true');
  await stack.setFlags(barred[1].extension, `locked_until = 'infinity'`);
  await stack.setFlags(barred[2].extension, 'cannot_change = true');
  await stack.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', barred[3].extension);
  await stack.sql('UPDATE vmgate.users SET email = NULL WHERE extension = $1', barred[4].extension);
  const extensions = [(await user()).extension, '999', ...barred.map(({ extension }) => extension)];
  const answers = await Promise.all(extensions.map(ask));
  expect(new Set(answers.map(({ status, text }) => status + text)).size).toBe(1);
  await settled();
  expect(await Promise.all(extensions.map(requests))).toEqual([1, 0, 0, 0, 0, 0, 0]);
});

test('the answer does not wait for anything that depends on the extension', async () => {
  const { extension, email } = await user();
  const holder = await stack.pool.connect();
  await holder.query('BEGIN; LOCK vmgate._notified');
  expect((await ask(extension).finally(() => holder.release(true))).status).toBe(200);
  await smtp.next(email, 'Choose a new');
});

test.each([
  [
    'after 15 minutes',
    `UPDATE vmgate._links SET expires_at = expires_at - interval '15 minutes' WHERE user_id = vmgate.user_id($1)`,
  ],
  ['when the PIN changes', 'SELECT vmgate.reset_pin($1)'],
  ['when the address changes', `UPDATE vmgate.users SET email = 'other@example.com' WHERE extension = $1`],
  [
    'when the PIN is locked for good',
    `UPDATE vmgate.credentials SET locked_until = 'infinity' WHERE user_id = vmgate.user_id($1)`,
  ],
  [
    'when the PIN may no longer be changed',
    'UPDATE vmgate.credentials SET cannot_change = true, must_change = false WHERE user_id = vmgate.user_id($1)',
  ],
  ['when self-service is turned off', 'UPDATE vmgate.settings SET self_service_reset = $1::text IS NULL'],
])('a link dies %s', async (_, statement) => {
  const sam = await user();
  const link = await linkFor(sam);
  expect((await open(link)).status).toBe(200);
  await stack.sql(statement, sam.extension);
  expect((await choose(link, NEW_PIN)).status).toBe(410);
});

test('of uses at once, one sets the PIN', async () => {
  const link = await linkFor(await user());
  const pages = await Promise.all([NEW_PIN, '582930', '409175'].map((pin) => choose(link, pin)));
  expect(pages.filter(({ status }) => status === 200)).toHaveLength(1);
});

test('a user gets one link in five minutes and five in a day, and an address ten requests', async () => {
  const { extension } = await user();
  const ago = (minutes) =>
    stack.sql(
      `UPDATE vmgate._notified SET times = array_fill(now() - $2 * interval '1 minute', '{4}') WHERE user_id = vmgate.user_id($1)`,
      extension,
      minutes,
    );
  const after = async () =>
    times(3, () => ask(extension))
      .then(settled)
      .then(() => requests(extension));
  expect(await after()).toBe(1);
  await ago(6);
  expect(await after()).toBe(2);
  await stack.sql(`UPDATE vmgate._notified SET times[1] = times[2] WHERE user_id = vmgate.user_id($1)`, extension);
  expect(await after()).toBe(2);

  await stack.sql(`UPDATE vmgate.settings SET exempt_sources = '{}'`);
  const statuses = [];
  for (let count = 0; count < 11; count++) statuses.push((await ask('999')).status);
  expect(statuses).toEqual([...Array(10).fill(200), 429]);
});

test('self-service is off unless it is turned on', async () => {
  await stack.sql('UPDATE vmgate.settings SET self_service_reset = DEFAULT');
  const client = new Client(url);
  expect((await client.get('/visual')).text).not.toContain('/reset');
  expect((await client.post('/reset', { extension: '1' })).status).toBe(404);
});

test('"user add", "import" and the console invite users, in place of showing a PIN', async () => {
  await stack.sql('UPDATE vmgate.settings SET self_service_reset = false');
  expect((await stack.command(['user', 'add', '71', '--invite'])).stderr).toContain('has no e-mail address');
  expect((await stack.command(['user', 'add', '71', '--email', '71@example.com', '--invite'])).stdout).not.toMatch(
    /\d{8}/,
  );

  const [file, pins] = ['users.csv', 'pins.csv'].map((name) => join(scratch(), name));
  writeFileSync(file, 'Extension,Email\n72,72@example.com\n73,\n');
  expect((await stack.command(['import', file, '--invite', '--pins', pins])).stdout).toContain(
    '2 created, 0 updated, 0 unchanged, 1 invited',
  );
  expect(readFileSync(pins, 'utf8').match(/^\W*7\d/gm)).toEqual([expect.stringContaining('73')]);

  const admin = new Client(url);
  await admin.signIn((await stack.webUser('is_admin = true')).alias, PASSWORD, '/admin');
  expect(
    (await admin.post('/admin/users/new', { extension: '74', email: '74@example.com', invite: 'true' })).text,
  ).not.toContain('class="secret"');
  const id = await stack.value(
    `INSERT INTO vmgate.users (extension, email) VALUES ('75', '75@example.com') RETURNING id`,
  );
  await admin.post(`/admin/users/${id}/pin/invite`);

  for (const extension of ['71', '72', '74', '75']) {
    const link = linkIn(await smtp.next(`${extension}@example.com`, 'is ready'));
    await stack.sql(`UPDATE vmgate._links SET expires_at = expires_at - interval '6 days'`);
    await choose(link, NEW_PIN);
    await stack.sql(`UPDATE vmgate._links SET expires_at = expires_at + interval '6 days'`);
    expect((await stack.signIn(extension, NEW_PIN)).standing).toEqual({ is: 'good' });
  }
});

test('standalone shows a message, and mails nobody', async () => {
  const home = join(scratch(), 'home');
  const running = await startStandalone(home, { env: smtp.settings });
  await vmgate(['user', 'add', '2001', '--email', 'shown@example.com', '--invite'], { VMGATE_HOME: home });
  await until(() => running.stdout.includes('token='), 'the message');
  const link = new URL(/http\S+token=\S+/.exec(running.stdout)[0]);
  expect([(await open(link)).status, smtp.to('shown@example.com')]).toEqual([200, []]);
  expect(readFileSync(join(home, 'logs/vmgate.log'), 'utf8')).not.toContain(link.searchParams.get('token'));
});
