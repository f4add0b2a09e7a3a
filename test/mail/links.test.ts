import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../support/browser.js';
import { scratch, vmgate } from '../support/command.js';
import { codeBlocks } from '../support/docs.js';
import { MailServer } from '../support/smtp.js';
import { Stack } from '../support/stack.js';
import { startStandalone } from '../support/standalone.js';
import { NEW_PIN, PASSWORD, PIN, times, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';
import { Client, webSettings } from '../support/web.js';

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
  const { text } = await smtp.next(email, 'PIN has been locked');
  for (const part of [`came from ${extension}`, `${url}/reset\n`]) expect(text).toContain(part);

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
  ['when the extension changes', `UPDATE vmgate.users SET extension = '9' || extension WHERE extension = $1`],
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

test('a link outlives a change of role and sets only the PIN, but does not outlive a spell of inactivity', async () => {
  const [sam, away] = await times(2, user);
  await stack.setPin(sam.extension, PASSWORD, 'password');
  const [link, dead] = await Promise.all([sam, away].map(linkFor));
  const change = ({ extension }, assignment) =>
    stack.sql(`UPDATE vmgate.users SET ${assignment} WHERE extension = $1`, extension);
  for (const flag of ['directory = true', 'directory = false', 'is_helpdesk = true', 'is_admin = true'])
    await change(sam, flag);
  for (const flag of ['active = false', 'active = true']) await change(away, flag);

  expect([(await choose(link, NEW_PIN)).status, (await open(dead)).status]).toEqual([200, 410]);
  expect(await stack.attempt(sam.extension, NEW_PIN)).toBe('admitted');
  expect((await new Client(url).signIn(sam.extension, PASSWORD, '/admin')).text).toContain('Sign out');
});

test('a link that is used too soon after a change says when the PIN can be changed', async () => {
  const extension = await stack.user({ min_age: '1 day' });
  const email = `${extension}@example.com`;
  await stack.sql('UPDATE vmgate.users SET email = $2 WHERE extension = $1', extension, email);
  await stack.setFlags(extension, `own_change_at = '2099-01-01 00:00:30Z'`);
  await stack.sql(`UPDATE vmgate.settings SET time_zone = 'Asia/Tokyo'`);
  const link = await linkFor({ extension, email });
  for (const page of [await open(link), await choose(link, NEW_PIN)])
    expect(page.text).toContain('again from 2 Jan 2099, 09:01');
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

test('no link is promised once no server sends mail, but notices are still kept', async () => {
  const { extension, email } = await user();
  await stack.sql(
    `UPDATE vmgate._mailer SET seen_at = now() - interval '16 minutes', pages_seen_at = now() - interval '16 minutes'`,
  );
  onTestFinished(() => stack.sql('UPDATE vmgate._mailer SET seen_at = now(), pages_seen_at = now()'));
  expect((await new Client(url).get('/visual')).text).not.toContain('/reset');
  await expect(stack.sql('SELECT vmgate.invite($1)', extension)).rejects.toThrow('need a running server');
  await stack.setPin(extension, NEW_PIN);
  await smtp.next(email, 'reset');
});

test('the recipe in the manual invites those who have never signed in, each once', async () => {
  const [sam, regular, noAddress] = [await user(), await user(), await stack.user()];
  await stack.attempt(regular.extension, PIN);
  const recipe = codeBlocks(join('docs', 'mail.md'), 'sql', /^Invitations/)[0].replace(/;\s*$/, '');
  const ours = `${recipe} AND extension IN ('${sam.extension}', '${regular.extension}', '${noAddress}')`;
  const [{ rows }, , queued] = await stack.pool.query(
    `${ours}; ${ours}; SELECT FROM vmgate._notices WHERE kind = 'invitation'`,
  );
  expect([Object.fromEntries(rows.map(Object.values)), queued.rowCount]).toEqual([
    { [sam.extension]: 'invited', [noAddress]: 'the user has no e-mail address' },
    1,
  ]);
  expect((await open(linkIn(await smtp.next(sam.email, 'is ready')))).status).toBe(200);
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
