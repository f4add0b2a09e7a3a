import type { MailStatus } from '../mail/status.js';
import { type MailSettings, smtpOf, wordingOf } from '../wiring/mail.js';
import { type Finding, fault, good } from './finding.js';

export async function checkMail(settings: MailSettings, queue: MailStatus | null): Promise<Finding> {
  try {
    wordingOf(settings);
    const smtp = await smtpOf(settings);
    await smtp?.check();
  } catch (error) {
    return fault(
      'mail',
      (error as Error).message,
      'Check SMTP_URL, MAIL_FROM and MAIL_TEMPLATES. Off loopback, the server must offer TLS.',
    );
  }
  if (queue?.withoutMailer)
    return fault(
      'mail',
      `notices are waiting that no running server can send: ${queue.withoutMailer}`,
      'Start vmgate with SMTP_URL, and with WEB_URL if it is to send links.',
    );
  if (queue?.lastError)
    return fault(
      'mail',
      `${queue.lastError} (notices waiting: ${queue.waiting})`,
      'Check that the mail server takes mail from MAIL_FROM. Waiting notices are tried again, and this clears once mail is sent.',
    );
  const [[undelivered], [refused]] = [queue?.undelivered ?? [], queue?.refused ?? []];
  const details = [
    settings.SMTP_URL ? `${settings.SMTP_URL.host} answers` : 'SMTP_URL is not set',
    undelivered &&
      `a notice to ${undelivered.alias} was dropped: ${undelivered.cause} (dropped in the past week: ${queue?.undeliveredCount})`,
    refused && `${refused.email}, of ${refused.alias}, is an address to correct: ${refused.cause}`,
  ];
  return good('mail', details.filter(Boolean).join('; '));
}
