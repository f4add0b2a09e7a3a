import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { takeNotice } from '../../src/mail/queue.js';
import { mailStatus } from '../../src/mail/status.js';
import { Wording } from '../../src/mail/wording.js';
import { scratch, vmgate } from '../support/command.js';
import { MailServer } from '../support/smtp.js';
import { NEW_PASSWORD, NEW_PIN, NO_ASTERISK, Stores, times, WRONG_PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const stores = new Stores();
const smtp = new MailServer();
let nodes = [];
beforeAll(() => Promise.all([stores.start(), smtp.start()]));
afterAll(() => Promise.all([stores.stop(), smtp.stop()]));

async function startNodes(count, settings = {}) {
  await Promise.all(nodes.map((node) => node.kill('SIGTERM')));
  nodes = await times(count, () => stores.launchNode({ ...NO_ASTERISK, ...smtp.settings, ...settings }));
  await Promise.all(nodes.map((node) => node.logged('not connected to Asterisk')));
}

async function user(assignments = 'active = true', domain = 'example.com') {
  const made = await stores.webUser(assignments);
  const email = `${made.alias}@${domain}`;
  await stores.sql('UPDATE vmgate.users SET email = $2 WHERE id = $1', made.id, email);
  return { ...made, email };
}

const lock = ({ extension }, source = '+12025550143') =>
  times(3, () => stores.attempt(extension, WRONG_PIN, { source }));
const waiting = () => stores.value('SELECT count(*)::int FROM vmgate._notices');
const allSent = () => until(async () => (await waiting()) === 0, 'the queue to empty');
const subjects = ({ email }) => smtp.to(email).map(({ subject }) => subject);
const doctor = async (settings = {}) =>
  /^.* mail: .*/m.exec((await vmgate(['doctor'], { ...stores.env, ...smtp.settings, ...settings })).stdout)[0];

test('without SMTP_URL nothing is kept, so turning it on sends no old news', async () => {
  await stores.setPin((await user()).extension, NEW_PIN);
  expect(await waiting()).toBe(0);
  await startNodes(2);
});

test('a lock is told once an hour, by one node, with its time and number', async () => {
  await stores.sql(`UPDATE vmgate.settings SET time_zone = 'Europe/Paris'`);
  const sam = await user();
  const locks = async () => (await stores.events(sam.extension)).filter((event) => event.startsWith('locked')).length;
  const lockAgain = async (count) => {
    await stores.sql('SELECT vmgate.unlock($1)', sam.extension);
    await lock(sam);
    await expect.poll(locks).toBe(count);
    await allSent();
  };
  for (const count of [1, 2, 3]) await lockAgain(count);
  expect(subjects(sam)).toEqual(['Your voicemail PIN has been locked']);
  expect(smtp.to(sam.email)[0].text).toMatch(/locked on \d+ \w+ \d{4}, \d\d:\d\d CES?T.*came from \+12025550143/s);

  await stores.sql(`UPDATE vmgate._notified SET times = ARRAY[now() - interval '61 minutes']`);
  await lockAgain(4);
  expect(subjects(sam)).toHaveLength(2);
});

test('a lock notice says when the lock ends, or that it does not, or that it has', async () => {
  const told = async (assignments) => {
    const sam = await user();
    await stores.sql(
      assignments
        .map((each) => `UPDATE vmgate.credentials SET ${each} WHERE user_id = '${sam.id}' AND kind = 'pin'`)
        .join(';'),
    );
    return (await smtp.next(sam.email, 'locked')).text;
  };
  const timed = `locked_until = '2099-01-01 00:00Z'`;
  expect(await Promise.all([[timed], [`locked_until = 'infinity'`], [timed, 'locked_until = NULL']].map(told))).toEqual(
    [
      expect.stringContaining('ends by itself on 1 Jan 2099, 01:00 CET'),
      expect.stringContaining('does not end by itself'),
      expect.stringContaining('has since ended'),
    ],
  );
});

test('a lock on a password that was never set is not told, and leaves the hour’s notice for the PIN', async () => {
  const [sam, inDirectory] = await times(2, () => user());
  await stores.sql(
    `DELETE FROM vmgate._secrets WHERE user_id IN ($1, $2) AND kind = 'password'`,
    sam.id,
    inDirectory.id,
  );
  await stores.sql('UPDATE vmgate.users SET directory = true WHERE id = $1', inDirectory.id);
  for (const { extension } of [sam, inDirectory])
    for (const kind of ['password', 'pin']) await stores.setFlags(extension, `locked_until = '2099-01-01Z'`, kind);
  await allSent();
  expect([sam, inDirectory].map(subjects)).toEqual([
    ['Your voicemail PIN has been locked'],
    ['Your voicemail password has been locked'],
  ]);
});

test('resets are told without the secret; being added is not', async () => {
  const sam = await user();
  const pin = await stores.value('SELECT vmgate.reset_pin($1)', sam.extension);
  await stores.setPin(sam.extension, NEW_PASSWORD, 'password');
  await stores.sql(`SELECT vmgate.add_user('77', 'New', 'Starter', email => 'new@example.com')`);
  await allSent();
  expect(subjects(sam).sort()).toEqual(
    ['PIN', 'password'].map((kind) => `Your voicemail ${kind} has been set or reset`),
  );
  expect([pin, NEW_PASSWORD].filter((secret) => smtp.to(sam.email).some(({ text }) => text.includes(secret)))).toEqual(
    [],
  );
  expect(smtp.to('new@example.com')).toEqual([]);
  expect(smtp.to(sam.email)[0].text).toContain('If you had one before');
});

test('expiry and inactivity are each warned of once', async () => {
  const [expiring, shared, idle, fine] = [
    await user(),
    await user(),
    await user(`last_sign_in_at = now() - interval '85 days'`),
    await user(),
  ];
  await stores.setFlags(expiring.extension, `changed_at = now() - interval '170 days'`);
  await stores.setFlags(shared.extension, `changed_at = now() - interval '170 days', cannot_change = true`);
  await stores.sql('UPDATE vmgate.settings SET inactivity_days = 90');
  const run = async () => (await stores.command(['task', 'run', 'reminders'])).stdout.trim();
  expect([await run(), await run()]).toEqual(['Reminders queued: 3', 'Reminders queued: 0']);
  await allSent();
  expect([expiring, idle, fine].map(subjects)).toEqual([
    ['Your voicemail PIN expires soon'],
    ['Your voicemail account is about to be made inactive'],
    [],
  ]);
  expect([expiring, shared].map(({ email }) => smtp.to(email)[0].text)).toEqual([
    expect.stringContaining('Please change it'),
    expect.stringContaining('Only an administrator can change it'),
  ]);
});

test('a name stays text in the headers and the body', async () => {
  const sam = await user(`first_name = 'Zoë "x" <eve@example.org>,', last_name = '{{alias}} $& <b>'`);
  await stores.setPin(sam.extension, NEW_PIN);
  const { recipients, to, text, html } = await smtp.next(sam.email, 'reset');
  expect([recipients, to.value.map(({ address }) => address), html]).toEqual([[sam.email], [sam.email], false]);
  expect(text).toContain('Hello Zoë "x" <eve@example.org>, {{alias}} $& <b>,');
});

test('an address that is refused for good holds up nobody else', async () => {
  const [gone, sam] = [await user('active = true', 'gone.example'), await user()];
  for (const { extension } of [gone, sam]) await stores.setPin(extension, NEW_PIN);
  await allSent();
  expect([subjects(gone).length, subjects(sam).length]).toEqual([0, 1]);
  const refused = [expect.objectContaining({ alias: gone.alias, cause: expect.stringContaining('No such user') })];
  await expect.poll(() => mailStatus(stores.database)).toMatchObject({ lastError: null, refused });
  expect(await doctor()).toMatch(new RegExp(`^ok.*${gone.alias} was dropped.*No such user`));
});

test('a refusal of the sender keeps the notice; doctor reports it even while other mail is sent', async () => {
  const [barred, sam] = [await user(), await user()];
  smtp.refusals.set(barred.email, '550 5.1.0 <voicemail@example.com>: Sender address rejected: User unknown');
  for (const { extension } of [barred, sam]) await stores.setPin(extension, NEW_PIN);
  await smtp.next(sam.email, 'reset');
  expect(await doctor()).toMatch(new RegExp(`^FAULT.*${barred.alias}.*Sender address rejected`));
  smtp.refusals.clear();
  await stores.sql('UPDATE vmgate._notices SET due_at = now()');
  await smtp.next(barred.email, 'reset');
  await expect.poll(async () => (await mailStatus(stores.database)).lastError).toBeNull();
});

test('notices survive a mail outage and a restart, in the site’s own wording; doctor reports the outage', async () => {
  const [sam, folder] = [await user(), scratch()];
  expect(await doctor()).toMatch(/^ok/);
  const wrongLogin = await doctor({ SMTP_URL: smtp.settings.SMTP_URL.replace('p%40ss', 'other') });
  expect([/^FAULT.*Wrong login/.test(wrongLogin), wrongLogin.includes('-word')]).toEqual([true, false]);
  await smtp.stop();
  await lock(sam);
  await until(() => stores.value('SELECT last_error FROM vmgate._mailer'), 'a failed try');
  expect(await doctor()).toMatch(/^FAULT.*ECONNREFUSED/);

  writeFileSync(
    join(folder, 'locked.txt'),
    '\ufeffSubject: Boîte {{extension}} bloquée\r\n\r\nDepuis {{ source }}.\r\n',
  );
  await startNodes(1, { MAIL_TEMPLATES: folder });
  await smtp.start();
  expect((await smtp.next(sam.email, `Boîte ${sam.extension} bloquée`)).text.trim()).toBe('Depuis +12025550143.');
});

test('a node without pages leaves an invitation for one that has them', async () => {
  await stores.sql('UPDATE vmgate._mailer SET pages_seen_at = now()');
  await startNodes(1);
  await stores.command(['user', 'add', '78', '--email', 'invited@example.com', '--invite']);
  const sam = await user();
  await stores.setPin(sam.extension, NEW_PIN);
  await smtp.next(sam.email, 'reset');
  await stores.sql(`UPDATE vmgate._mailer SET pages_seen_at = now() - interval '16 minutes'`);
  expect(await doctor()).toMatch(/^FAULT.*no running server can send: 1$/);
  expect(await doctor({ SMTP_URL: '' })).toMatch(/^FAULT.*no running server can send: 1$/);
  await startNodes(1, { WEB_URL: 'http://127.0.0.1:9' });
  expect((await smtp.next('invited@example.com', 'is ready')).text).toContain('http://127.0.0.1:9/reset/choose?token=');
});

test('a notice that has failed goes behind one that has waited longer', async () => {
  const { id } = await user();
  await startNodes(0);
  const session = await stores.pool.connect();
  onTestFinished(() => session.release(true));
  await session.query(`BEGIN; INSERT INTO vmgate._notices (user_id, kind, facts, due_at)
    VALUES ('${id}', 'reset', '{}', now()), ('${id}', 'changed', '{}', now() - interval '1 second')`);
  const transaction = { query: async (...args) => (await session.query(...args)).rows };
  expect((await takeNotice(transaction, true)).kind).toBe('changed');
});

test.each([
  ['lokced.txt', 'Subject: a\n\nb', 'is none of'],
  ['locked.txt', 'Hello', 'must have a line "Subject'],
  ['locked.txt', 'Subject: a\n\n{{link}}', 'has {{link}}, but can use only'],
  ['invitation.txt', 'Subject: a\n\nb', 'must have {{link}}'],
  ['locked.txt', Buffer.from('Subject: é\n\nb', 'latin1'), 'cannot be read as UTF-8'],
])('a template %s that cannot be used is refused by its cause', (name, content, cause) => {
  const folder = scratch();
  writeFileSync(join(folder, name), content);
  expect(() => new Wording(folder)).toThrow(cause);
});
