/** What becomes of a notice when the mail server is slow, failing or choosy. The mailer runs here, on a clock that the tests move. */
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { checkMail } from '../../src/doctor/mail.js';
import { accountOfLink } from '../../src/mail/links.js';
import { Mailer } from '../../src/mail/mailer.js';
import { announceMailer } from '../../src/mail/queue.js';
import { queueReminders } from '../../src/mail/reminders.js';
import { smtpTransport } from '../../src/mail/smtp.js';
import { mailStatus } from '../../src/mail/status.js';
import { Wording } from '../../src/mail/wording.js';
import { HOLD_USER, openTransaction } from '../support/open-transaction.js';
import { MailServer, refusal } from '../support/smtp.js';
import { NEW_PIN, Stores, silent } from '../support/stores.js';
import { until } from '../support/until.js';

const MINUTE_MS = 60_000;
const stores = new Stores();
beforeAll(async () => announceMailer((await stores.start()).database, true));
beforeEach(
  async () => void (await stores.sql('DELETE FROM vmgate.users; UPDATE vmgate._mailer SET last_error = NULL')),
);
afterAll(() => stores.stop());

async function mailServer(options = {}) {
  const smtp = await new MailServer().start({ disabledCommands: ['STARTTLS'], ...options });
  onTestFinished(() => smtp.stop());
  return smtp;
}

const transportTo = ({ settings }) => smtpTransport(new URL(settings.SMTP_URL), settings.MAIL_FROM);

/** `pass` moves its clock, makes every notice due, and resolves once the mailer has acted on the new time. */
async function startMailer(smtp) {
  let [time, looks] = [0, 0];
  const now = () => {
    looks++;
    return time;
  };
  const [wording, webUrl] = [new Wording(), new URL('https://vm.example.com')];
  const mailer = new Mailer({
    database: stores.database,
    transport: transportTo(smtp),
    wording,
    webUrl,
    log: silent,
    now,
  });
  onTestFinished(() => mailer.close());
  await mailer.start();
  async function pass(ms) {
    await allDue();
    time += ms;
    // It looks twice a round.
    const enough = looks + 3;
    await until(() => looks >= enough, 'the mailer to come round');
  }
  return Object.assign(mailer, { pass });
}

const setEmail = ({ id }, email) => stores.sql('UPDATE vmgate.users SET email = $2 WHERE id = $1', id, email);
async function user(email) {
  const made = await stores.webUser();
  await setEmail(made, email);
  return made;
}

const allDue = () => stores.sql('UPDATE vmgate._notices SET due_at = now()');
const count = (condition = 'true') => stores.value(`SELECT count(*)::int FROM vmgate._notices WHERE ${condition}`);
const failed = (many = 1) => until(async () => (await count('last_error IS NOT NULL')) === many, 'failed tries');
const status = () => mailStatus(stores.database);
const invite = ({ extension }) => stores.sql('SELECT vmgate.invite($1)', extension);
const remind = () => queueReminders(stores.database);
const nearExpiry = ({ extension }) => stores.setFlags(extension, `changed_at = now() - interval '170 days'`);
const works = async ({ text }) =>
  (await accountOfLink(stores.database, stores.auth.accounts, /token=(\S+)/.exec(text)[1])) !== null;

/** Runs a mailer until the queue is empty or, with `left`, until that many notices have been put off and no others remain. */
async function sendAll(smtp, left = 0) {
  await stores.sql('UPDATE vmgate._notices SET due_at = now(), last_error = NULL');
  const mailer = await startMailer(smtp);
  await until(async () => (await count()) === left && (await count('last_error IS NULL')) === 0, 'each to be tried');
  await mailer.close();
}

function fakeTimers(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => void vi.useRealTimers());
}

test('a server has five minutes to greet, and ten to accept the text', async () => {
  const held = {};
  const smtp = await mailServer({ onConnect: (_session, greet) => Object.assign(held, { greet }) });
  const note = ({ socket }) => Object.assign(held, { socket, connected: once(socket, 'connect') });
  subscribe('net.client.socket', note);
  onTestFinished(() => void unsubscribe('net.client.socket', note));
  fakeTimers('setTimeout', 'clearTimeout');
  const sent = transportTo(smtp).send({ to: { name: 'Sam', address: 'sam@example.com' }, subject: 'Hi', text: 'Hi' });
  await until(() => vi.advanceTimersByTime(100) && held.greet, 'the connection');
  await held.connected;
  vi.advanceTimersByTime(4.9 * MINUTE_MS);
  // A socket's own timer cannot be moved.
  expect(held.socket.timeout).toBe(10 * MINUTE_MS);
  held.greet();
  await sent;
  expect(smtp.messages).toHaveLength(1);
});

test('a slow message stays with its node, which can still stop; its link works though it is sent again', async () => {
  const [smtp, sam] = [await mailServer(), await user('sam@example.com')];
  smtp.beforeAccepting = () => new Promise(() => {});
  await invite(sam);
  fakeTimers('setInterval', 'clearInterval');
  const mailer = await startMailer(smtp);
  const first = await smtp.next('sam@example.com', 'is ready');
  await allDue();
  vi.advanceTimersByTime(MINUTE_MS);
  await until(() => count(`due_at > now() + interval '1 minute'`), 'the node to renew its hold');

  await mailer.close();
  expect([await count('due_at <= now()'), (await status()).lastError]).toEqual([1, null]);
  await until(() => smtp.connections === 0, 'the connection to close');
  smtp.beforeAccepting = () => {};
  await sendAll(smtp);
  expect([await works(first), await works(await smtp.next('sam@example.com', 'is ready'))]).toEqual([true, true]);
});

test('a link works until its successor is delivered, and one that was refused never does', async () => {
  const [smtp, sam] = [await mailServer(), await user('sam@example.com')];
  await invite(sam);
  await sendAll(smtp);
  await invite(sam);
  smtp.beforeAccepting = () => refusal('451 Try later');
  await sendAll(smtp, 1);
  expect(await Promise.all(smtp.messages.map(works))).toEqual([true, false]);
  smtp.beforeAccepting = () => {};
  await sendAll(smtp);
  expect(await Promise.all(smtp.messages.map(works))).toEqual([false, false, true]);
});

test.each([
  ['a wrong password', 'onAuth', '535 Wrong login', 15 * MINUTE_MS],
  ['a fault of the server', 'onMailFrom', '451 Out of disk', 2000],
])('%s holds back the whole queue, for longer each time', async (_, step, reply, waitMs) => {
  let tries = 0;
  const answer = (_what, _session, done) => done(++tries <= 2 ? refusal(reply) : null, { user: 'vmgate' });
  const smtp = await mailServer({ [step]: answer });
  for (const name of ['ann', 'bob', 'cy']) await invite(await user(`${name}@example.com`));
  const mailer = await startMailer(smtp);
  await failed();
  await mailer.pass(waitMs);
  await until(() => tries === 2, 'the second try');
  await until(async () => (await count(`due_at > now() + interval '1 minute'`)) === 0, 'its end');
  await mailer.pass(2 * waitMs - 1);
  expect([tries, (await status()).lastError]).toEqual([2, expect.stringContaining(reply)]);
  await mailer.pass(1);
  await until(() => smtp.messages.length === 3, 'all to be sent');
});

test('each address gets the notice once: a 4xx is tried again, and a 5xx is to be corrected', async () => {
  const smtp = await mailServer();
  const sam = await user('good@example.com|full@example.com|left@example.com');
  smtp.refusals.set('full@example.com', '452 4.2.2 Mailbox full');
  smtp.refusals.set('left@example.com', '550 5.4.1 Recipient address rejected: Access denied');
  await invite(sam);
  await sendAll(smtp, 1);
  expect((await status()).lastError).toMatch(/full@example.com.*Mailbox full/);
  smtp.refusals.clear();
  await sendAll(smtp);
  expect(smtp.messages.map(({ recipients }) => recipients)).toEqual([['good@example.com'], ['full@example.com']]);
  expect(await Promise.all(smtp.messages.map(works))).toEqual([true, true]);
  const refused = [{ email: 'left@example.com', cause: expect.stringContaining('5.4.1') }];
  expect(await status()).toMatchObject({ lastError: null, refused, undelivered: [] });
  await setEmail(sam, 'good@example.com|full@example.com');
  expect((await status()).refused).toEqual([]);
});

test('a waiting invitation follows a corrected address, and the alarm ends with the old one', async () => {
  const [smtp, sam] = [await mailServer(), await user('full@example.com|left@example.com')];
  smtp.refusals.set('full@example.com', '452 4.2.2 Mailbox full');
  smtp.refusals.set('left@example.com', '550 5.1.1 No such user');
  await invite(sam);
  await sendAll(smtp, 1);
  expect((await checkMail({}, await status())).detail).toMatch(/Mailbox full.*left@example.com.*to correct/);
  await setEmail(sam, 'sam@example.com');
  expect(await status()).toMatchObject({ waiting: 1, lastError: null });
  await sendAll(smtp);
  expect(smtp.messages.map(({ recipients }) => recipients)).toEqual([['sam@example.com']]);
  expect(await works(smtp.messages[0])).toBe(true);
});

test('addresses that are refused for now hold up nobody else', async () => {
  const [smtp, full, sam] = [await mailServer(), await user('full@example.com'), await user('sam@example.com')];
  smtp.refusals.set('full@example.com', '452 Mailbox full');
  for (const each of [full, sam]) await invite(each);
  await startMailer(smtp);
  await smtp.next('sam@example.com', 'is ready');
});

test('a refusal is reported, and not tried again, though its user is held at the time', async () => {
  const [smtp, sam] = [await mailServer(), await user('good@example.com|sam@gone.example')];
  await stores.setPin(sam.extension, NEW_PIN);
  const run = await openTransaction(stores, sam.extension, HOLD_USER);
  await startMailer(smtp);
  await until(() => count(`attempts = 1 AND due_at < now() + interval '1 minute'`), 'the notice to be put off');
  await run('COMMIT');
  await allDue();
  await until(async () => (await count()) === 0, 'its end');
  expect([smtp.messages.length, (await status()).refused.length]).toEqual([1, 1]);
});

test('a notice that is given up on is shown until another of its kind arrives', async () => {
  const [smtp, sam] = [await mailServer(), await user('sam@example.com')];
  await invite(sam);
  await stores.sql(`UPDATE vmgate._notices SET created_at = now() - interval '73 hours', last_error = 'Mailbox full'`);
  const shown = { waiting: 0, undelivered: [{ alias: sam.alias, kind: 'invitation', cause: 'Mailbox full' }] };
  expect(await status()).toMatchObject(shown);
  const mailer = await startMailer(smtp);
  await until(async () => (await count()) === 0, 'it to be dropped');
  await mailer.close();
  expect([await status(), smtp.messages]).toMatchObject([shown, []]);
  expect((await checkMail({}, await status())).detail).toContain(`${sam.alias} was dropped: Mailbox full`);
  await invite(sam);
  await sendAll(smtp);
  expect((await status()).undelivered).toEqual([]);
});

test('a warning that bounced comes once the address is mended, and only once', async () => {
  const [smtp, sam] = [await mailServer(), await user('sam@gone.example')];
  await nearExpiry(sam);
  await remind();
  await sendAll(smtp);
  await setEmail(sam, 'sam@example.com');
  expect([await remind(), (await status()).undelivered.length]).toEqual([1, 1]);
  await sendAll(smtp);
  expect([smtp.to('sam@example.com').length, await remind()]).toEqual([1, 0]);
});

test('a notice that has waited is not sent once it is untrue', async () => {
  await stores.sql('UPDATE vmgate.settings SET inactivity_days = 90');
  const [smtp, sam] = [await mailServer(), await user('sam@example.com')];
  const signedIn = (ago) => stores.sql('UPDATE vmgate.users SET last_sign_in_at = now() - $1::interval', ago);
  await Promise.all([nearExpiry(sam), signedIn('85 days')]);
  expect(await remind()).toBe(2);
  for (const locked of [true, false]) await stores.setFlags(sam.extension, `locked = ${locked}`);
  await stores.setPin(sam.extension, NEW_PIN);
  await signedIn('0');
  await sendAll(smtp);
  expect(smtp.messages.map(({ subject }) => subject)).toEqual(['Your voicemail PIN has been set or reset']);
  expect((await status()).undelivered).toEqual([]);
});

test.each([
  [`locked_until = 'infinity'`, 'does not end by itself'],
  ['locked = true', 'An administrator locked'],
])('%s is told within the hour of a timed lock, and a second timed one is not', async (assignment, words) => {
  const [smtp, sam] = [await mailServer(), await user('sam@example.com')];
  for (const each of [`locked_until = '2098-01-01Z'`, `locked_until = '2099-01-01Z'`, assignment]) {
    await stores.setFlags(sam.extension, each);
    await sendAll(smtp);
  }
  expect(smtp.messages.map(({ text }) => text)).toEqual(
    ['ends by itself on', words].map((part) => expect.stringContaining(part)),
  );
});
