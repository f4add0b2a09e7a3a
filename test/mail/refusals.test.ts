/** Which replies of a mail server cost a notice, and which only delay it. */
import { expect, onTestFinished, test } from 'vitest';
import { smtpTransport } from '../../src/mail/smtp.js';
import { MailServer, refusal } from '../support/smtp.js';

async function failureOf(options, reply?) {
  const smtp = await new MailServer().start({ disabledCommands: ['STARTTLS'], ...options });
  onTestFinished(() => smtp.stop());
  const to = { name: 'Sam', address: 'sender0@example.com' };
  smtp.refusals.set(to.address, reply);
  const transport = smtpTransport(new URL(smtp.settings.SMTP_URL), smtp.settings.MAIL_FROM);
  return transport.send({ to, subject: 'Hello', text: 'token=abc' }).catch((error) => error);
}

test.each([
  [
    'Undeliverable',
    '550 5.1.1 <sender0@example.com>: Recipient address rejected: User unknown in relay recipient table',
  ],
  ['Undeliverable', '550 5.1.10 RESOLVER.ADR.RecipientNotFound'],
  ['Undeliverable', '550 No such user here'],
  ['Undeliverable', '550 5.4.1 Recipient address rejected: Access denied'],
  ['Undeliverable', '550 Administrative prohibition'],
  ['MessageRefused', '550 5.1.0 <voicemail@example.com>: Sender address rejected: User unknown'],
  ['MessageRefused', '553 5.1.8 Domain does not exist'],
  ['MessageRefused', '550 Unrouteable address. Sender verify failed'],
  ['MessageRefused', '554 5.7.1 Relay access denied'],
  ['MessageRefused', '530 Must issue a STARTTLS command first'],
  ['MessageRefused', '504 5.5.2 <pbx>: Helo command rejected: need fully-qualified hostname'],
  ['MessageRefused', '450 4.1.1 User unknown'],
  ['Error', '421 Too many connections'],
])('%s is what comes of the reply "%s" to a recipient', async (kind, reply) => {
  expect((await failureOf({}, reply)).constructor.name).toBe(kind);
});

test.each([
  ['LoginRefused', '535 5.7.8 Wrong login'],
  ['Error', '454 4.7.0 Temporary authentication failure'],
])('%s is what comes of the reply "%s" to the login', async (kind, reply) => {
  const onAuth = (_login, _session, done) => done(refusal(reply));
  expect((await failureOf({ onAuth })).constructor.name).toBe(kind);
});

test('a message that is refused for its text is kept, and the reply is not repeated', async () => {
  const onData = (stream, _session, done) =>
    stream.resume().on('end', () => done(refusal('554 5.7.1 Spam: token=abc')));
  const { constructor: kind, message } = await failureOf({ onData });
  expect([kind.name, message]).toEqual(['MessageRefused', 'the mail server refused a message with 554 5.7.1']);
});
