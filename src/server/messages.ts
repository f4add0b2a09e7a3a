import { access, constants } from 'node:fs/promises';
import { join } from 'node:path';
import type { MessageKeeper } from '../ari/message-keeper.js';
import type { Obstacles } from '../messages/keeper.js';
import type { Settings } from '../settings/settings.js';

/** The challenge by which `doctor` asks a server what `/visual` can do. The answer is a `MessagesReport`, in JSON. */
export const MESSAGES_CHECK = 'messages';

export type MessagesReport =
  { readonly is: 'off' } | { readonly is: 'unreadable'; readonly cause: string } | ({ readonly is: 'on' } & Obstacles);

export async function reportOnMessages(settings: Settings, keeper: MessageKeeper): Promise<MessagesReport> {
  if (!settings.WEB_URL) return { is: 'off' };
  try {
    await access(settings.VOICEMAIL_SPOOL, constants.X_OK);
    // Asterisk makes this folder for the first message.
    await access(join(settings.VOICEMAIL_SPOOL, 'voicemail'), constants.X_OK).catch((error: NodeJS.ErrnoException) =>
      error.code === 'ENOENT' ? null : Promise.reject(error),
    );
  } catch (error) {
    return { is: 'unreadable', cause: (error as Error).message };
  }
  return { is: 'on', ...(await keeper.findObstacles()) };
}
