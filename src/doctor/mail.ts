import type { MailStatus } from '../mail/status.js';
import { type MailSettings, smtpOf, wordingOf } from '../wiring/mail.js';
import { type Finding, fault, good } from './finding.js';

export async function checkMail(settings: MailSettings, queue: MailStatus | null): Promise<Finding> {
  try {
    wordingOf(settings);
    const smtp = await smtpOf(settings);
    await smtp?.check().finally(smtp.close);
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
  const [refused] = queue?.refused ?? [];
  const server = settings.SMTP_URL ? `${settings.SMTP_URL.host} answers` : 'SMTP_URL is not set';
  return good('mail', refused ? `${server}; a notice to ${refused.alias} was dropped: ${refused.cause}` : server);
}
