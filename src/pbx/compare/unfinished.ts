/** Knows a file that is empty, or has been written only in part, from one in which mailboxes have been deleted. */
import { keyOf } from '../../call/line.js';
import { type AsteriskCli, loadedMailboxes, thoseItHas } from '../console.js';
import type { Draft } from '../files/draft.js';
import type { SiteMailbox } from '../files/voicemail.js';
import type { Site } from './site.js';
import type { KnownUser } from './users.js';

export const isBlank = (draft: Draft, file: string): boolean => !/\S/.test(draft.read(file));

/** Whether its line is the last in its file, has no newline, and stops short of what it said before. */
export function isCutShort(draft: Draft, mailbox: SiteMailbox, user: KnownUser): boolean {
  if (!draft.isUnendedLine(mailbox)) return false;
  const { name, email } = user.seen ?? user;
  const [before, now] = [`${name},${email}`, `${mailbox.name},${mailbox.email}`].map((each) => each.replace(/,$/, ''));
  return /^0{8,39}$/.test(mailbox.written) || (before !== now && Boolean(before?.startsWith(now ?? '')));
}

/** FreePBX writes each context in one piece, and its aliases after them. So one that another section follows is whole. */
export function hasWholeContext({ isFreePbx, voicemail: { ini } }: Site, { context }: KnownUser): boolean {
  const own = isFreePbx ? ini.section(context.toLowerCase()) : undefined;
  return own !== undefined && ini.sections.some(({ file, line }) => file === own.file && line > own.line);
}

/**
 * Those of the missing mailboxes whose absence is in doubt: their file is empty, or it seems to stop before its end.
 * Asterisk still has them. Once it has been reloaded without them, they have gone.
 */
export async function inDoubt(
  asterisk: AsteriskCli,
  draft: Draft,
  files: readonly string[],
  missing: readonly KnownUser[],
): Promise<KnownUser[]> {
  const fileOf = (user: KnownUser): string | undefined => files.find((file) => file === (user.seen?.file ?? files[0]));
  const endsMidLine = (user: KnownUser): boolean => {
    const file = fileOf(user);
    return file !== undefined && !draft.read(file).endsWith('\n');
  };
  const isEmptied = (user: KnownUser): boolean => {
    const file = fileOf(user);
    return file !== undefined && isBlank(draft, file);
  };
  if (missing.length < 2 && !missing.some(endsMidLine)) return missing.filter(isEmptied);

  // Asterisk lists them in the order of its files, with any stray setting among them.
  const byKey = new Map(missing.map((user) => [keyOf(user), user]));
  const listed = await loadedMailboxes(asterisk);
  // With a realtime mapping it lists none, and then any that it still has may have been at the end.
  const had = listed.length > 0 ? listed : await thoseItHas(asterisk, missing.filter(fileOf));
  const loaded = had.map(keyOf).filter((key) => /^\d+@/.test(key) || byKey.has(key));
  const tail = loaded.slice(loaded.findLastIndex((key) => !byKey.has(key)) + 1).flatMap((key) => byKey.get(key) ?? []);
  const cutOff = new Set(tail.length > 1 || tail.some(endsMidLine) ? tail : []);
  return missing.filter((user) => cutOff.has(user) || isEmptied(user));
}
