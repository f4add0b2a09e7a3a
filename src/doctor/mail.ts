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
  const [undelivered] = queue?.undelivered ?? [];
  const losses = [
    undelivered &&
      `a notice to ${undelivered.alias} was dropped: ${undelivered.cause} (dropped in the past week: ${queue?.undeliveredCount})`,
    ...(queue?.refused ?? []).map(
      ({ email, alias, cause }) => `${email}, of ${alias}, is an address to correct: ${cause}`,
    ),
  ];
  const withLosses = (state: string): string => [state, ...losses].filter(Boolean).join('; ');
  if (queue?.lastError)
    return fault(
      'mail',
      withLosses(`${queue.lastError} (notices waiting: ${queue.waiting})`),
      'Mend what the mail server says, or the user’s address. Waiting notices are tried again, and a restart ends any pause.',
    );
  return good('mail', withLosses(settings.SMTP_URL ? `${settings.SMTP_URL.host} answers` : 'SMTP_URL is not set'));
}
