/** Words a notice. It may have waited, so what it says, and whether it is sent, follows from how things stand now. */
import { formatTime } from '../admin/time.js';
import { fullName } from '../auth/account.js';
import { SECRET_NAMES } from '../auth/fault-text.js';
import type { Queryable } from '../postgres/database.js';
import { ASKING_PATH, LINK_PATH } from './links.js';
import type { Notice } from './queue.js';
import { deadlineOf, isWarning } from './reminders.js';
import type { MailMessage } from './transport.js';
import type { Wording } from './wording.js';

/** Null if it is no longer true. */
export async function upToDate(database: Queryable, notice: Notice): Promise<Notice | null> {
  if (notice.kind === 'locked-by-administrator') return notice.lockedUntil === 'infinity' ? notice : null;
  if (!isWarning(notice.kind)) return notice;
  const time = await deadlineOf(database, notice);
  return time ? { ...notice, facts: { ...notice.facts, time } } : null;
}

function templateFor({ kind, lockedUntil, cannotChange, hasSelfService }: Notice): string {
  if (kind === 'expiring') return cannotChange ? 'expiring-cannot-change' : kind;
  if (kind !== 'locked') return kind;
  if (lockedUntil === null) return 'lock-ended';
  if (lockedUntil === 'infinity') return 'locked-permanently';
  return hasSelfService ? 'locked-self-service' : kind;
}

/** Null for a kind of notice that this release does not know. */
export function compose(
  { wording, webUrl }: { readonly wording: Wording; readonly webUrl: URL | undefined },
  notice: Notice,
  address: string,
  token: string | null,
): MailMessage | null {
  const { facts, alias } = notice;
  const name = fullName(notice.firstName, notice.lastName) || alias;
  const timeText = (time?: string | null): string =>
    time && time !== 'infinity' ? formatTime(new Date(time), notice.timeZone) : '';
  const text = wording.fill(templateFor(notice), {
    name,
    alias,
    extension: notice.extension ?? '',
    credential: SECRET_NAMES[facts.credential ?? 'pin'],
    time: timeText(facts.time),
    until: timeText(notice.lockedUntil),
    source: facts.source ?? 'a withheld number',
    page: webUrl ? `${webUrl.origin}${ASKING_PATH}` : '',
    link: token ? `${webUrl?.origin}${LINK_PATH}?token=${token}` : '',
  });
  return text && { ...text, to: { name, address } };
}
