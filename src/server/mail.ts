import { scheduleTask } from '../admin/tasks/scheduler.js';
import { Mailer } from '../mail/mailer.js';
import { queueReminders } from '../mail/reminders.js';
import { printingTransport } from '../mail/transport.js';
import { smtpOf, wordingOf } from '../wiring/mail.js';
import type { Core } from './core.js';

/** Resolves to the function that stops it. With `onlyShow`, messages are printed and nobody is mailed. */
export async function startMail(
  { settings, log, pageDatabase, bulkDatabase }: Core,
  onlyShow = false,
): Promise<() => Promise<void>> {
  const transport = onlyShow ? printingTransport(console.log) : await smtpOf(settings);
  if (!transport) return async () => {};
  const mailer = new Mailer({
    database: pageDatabase,
    transport,
    wording: wordingOf(settings),
    webUrl: settings.WEB_URL,
    log,
    now: () => performance.now(),
  });
  await mailer.start();
  const unschedule = scheduleTask(bulkDatabase, 'reminders', settings.REMINDERS_SCHEDULE, queueReminders, log);
  return () => {
    unschedule();
    return mailer.close();
  };
}
