import type { Smtp } from '../mail/smtp.js';
import { Wording } from '../mail/wording.js';
import { type Settings, SettingsError } from '../settings/settings.js';

export const MAIL = ['SMTP_URL', 'MAIL_FROM', 'MAIL_TEMPLATES'] as const;
export type MailSettings = Pick<Settings, (typeof MAIL)[number]>;

/** Null when mail is off. */
export async function smtpOf({ SMTP_URL: url, MAIL_FROM: from }: MailSettings): Promise<Smtp | null> {
  if (!url) return null;
  if (!from) throw new SettingsError(['MAIL_FROM is needed with SMTP_URL']);
  return (await import('../mail/smtp.js')).smtpTransport(url, from);
}

export function wordingOf({ MAIL_TEMPLATES: folder }: MailSettings): Wording {
  try {
    return new Wording(folder);
  } catch (error) {
    throw new SettingsError([`MAIL_TEMPLATES: ${(error as Error).message}`]);
  }
}
