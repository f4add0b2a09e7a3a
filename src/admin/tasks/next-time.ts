import { createTask, parse } from 'node-cron';

const DAY_MS = 86_400_000;
/** The 29th of February falls on each weekday within this many days. */
const LONGEST_GAP_DAYS = 40 * 366;

/**
 * When a cron expression is next due, in the server's time zone. A time that the change to summer time leaves out is an
 * hour later, and one that comes twice is the first. Null if it is never due.
 */
export function nextTime(cron: string, after: Date): Date | null {
  const { hour, minute, second } = parse(cron);
  const times = hour
    .flatMap((h) => minute.flatMap((m) => second.map((s) => h * 3600 + m * 60 + s)))
    .sort((one, other) => one - other);
  // Dates are matched in UTC, where every day has every time.
  const calendar = createTask(cron, () => {}, { timezone: 'UTC' });
  try {
    const first = Date.UTC(after.getFullYear(), after.getMonth(), after.getDate(), 0, 0, times[0]);
    for (let days = 0; days < LONGEST_GAP_DAYS; days++) {
      if (!calendar.match(new Date(first + days * DAY_MS))) continue;
      const at = (time: number): Date =>
        new Date(after.getFullYear(), after.getMonth(), after.getDate() + days, 0, 0, time);
      const time = times.find((each) => at(each) > after);
      if (time !== undefined) return at(time);
    }
    return null;
  } finally {
    void calendar.destroy();
  }
}
