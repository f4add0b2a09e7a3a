import type { MailStatus } from '../admin/notices.js';
import { type MailSettings, smtpOf, wordingOf } from '../settings/mail.js';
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
  if (!queue?.lastError || queue.waiting === 0) return good('mail', `${settings.SMTP_URL?.host} answers`);
  return fault(
    'mail',
    `${queue.waiting} notices are waiting: ${queue.lastError}`,
    'They are tried again by themselves. Check that the mail server relays for MAIL_FROM.',
  );
}
