import { isIP } from 'node:net';
import type { Logger } from 'pino';
import { mailboxNameOf, type Origin } from '../auth/account.js';
import type { LogEntry } from '../auth/context.js';

const MESSAGES: Readonly<Record<string, string>> = {
  sign_in_ok: 'signed in',
  sign_in_failed: 'sign-in failed',
  sign_in_refused: 'sign-in refused',
};

/** A caller ID is never an address, whatever it looks like. Nor is other text that a proxy has passed on. */
const addressOf = ({ interface: through, source }: Origin): string | null =>
  through !== 'phone' && isIP(source?.replace(/\/64$/, '') ?? '') ? source : null;

/**
 * One line, of one shape. `fail2ban/vmgate.conf` reads it as far as `reason`, and nothing up to there is anybody's own text.
 * What was typed is never in it: a user is named only as they are stored.
 */
export function logSignIn(log: Logger, { event, reason, kind, account, origin }: LogEntry): void {
  const line = {
    event,
    interface: origin.interface,
    address: addressOf(origin),
    reason,
    source: origin.source,
    credential: kind,
    extension: account && mailboxNameOf(account),
    alias: account?.alias ?? null,
  };
  log.info(line, MESSAGES[event] ?? event.replaceAll('_', ' '));
}
