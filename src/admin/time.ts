const STYLE = {
  day: 'numeric',
  month: 'short',
  year: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  timeZoneName: 'short',
} as const;
const formats = new Map<string | null, Intl.DateTimeFormat>();

function formatFor(timeZone: string | null): Intl.DateTimeFormat {
  try {
    return new Intl.DateTimeFormat('en-GB', { ...STYLE, timeZone: timeZone ?? undefined });
  } catch {
    // PostgreSQL may know a zone that is newer than Node. The text names the zone that was used.
    return new Intl.DateTimeFormat('en-GB', STYLE);
  }
}

/** As in "31 Jan 2026, 09:05 CET". A null zone is the server's. */
export function formatTime(date: Date, timeZone: string | null): string {
  const format = formats.get(timeZone) ?? formatFor(timeZone);
  formats.set(timeZone, format);
  return format.format(date);
}
