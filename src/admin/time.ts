const STYLE = {
  day: 'numeric',
  month: 'short',
  year: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  timeZoneName: 'short',
} as const;
const formats = new Map<string | null, Intl.DateTimeFormat>();

function formatFor(timeZone: string | null, style: Intl.DateTimeFormatOptions = STYLE): Intl.DateTimeFormat {
  try {
    return new Intl.DateTimeFormat('en-GB', { ...style, timeZone: timeZone ?? undefined });
  } catch {
    // PostgreSQL may know a zone that is newer than Node. The text names the zone that was used.
    return new Intl.DateTimeFormat('en-GB', style);
  }
}

/** As in "31 Jan 2026, 09:05 CET". A null zone is the server's. */
export function formatTime(date: Date, timeZone: string | null): string {
  const format = formats.get(timeZone) ?? formatFor(timeZone);
  formats.set(timeZone, format);
  return format.format(date);
}

/** Every zone's offset is a multiple of this. */
const QUARTER_HOUR_MS = 900_000;

/**
 * The last `count` days, oldest first, each as YYYY-MM-DD and with its first instant. Give PostgreSQL these, and not the
 * server's zone: Node may have no name for that, or one that PostgreSQL lacks.
 */
export function lastDays(count: number, timeZone: string | null, now: Date): { day: string; start: Date }[] {
  const format = formatFor(timeZone, { year: 'numeric', month: '2-digit', day: '2-digit' });
  const starts = new Map<string, Date>();
  for (let time = now.getTime() - (now.getTime() % QUARTER_HOUR_MS); ; time -= QUARTER_HOUR_MS) {
    const day = format.format(time).split('/').reverse().join('-');
    if (starts.size === count && !starts.has(day)) return [...starts].reverse().map(([day, start]) => ({ day, start }));
    starts.set(day, new Date(time));
  }
}
