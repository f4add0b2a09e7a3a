/** The places in `vmgate-dialplan.conf` to which a call is sent when it leaves Stasis. */
import type { EntryPoint } from '../call/entry-point.js';
import { type Exit, type Mailbox, nameOf } from '../call/line.js';
import type { ChannelInfo } from './rest.js';

export interface Location {
  readonly context: string;
  readonly extension: string;
  readonly priority: number;
}

const leave = (extension: string): Location => ({ context: 'vmgate-leave', extension, priority: 1 });

/** Of `vmgate-login`. The variable `VMGATE_MAILBOX` says which. */
export const LOGIN_MAILBOX: Location = { context: 'vmgate-mailbox', extension: 's', priority: 1 };

export const dropInMailbox = (mailbox: Mailbox): Location => leave(nameOf(mailbox));

const apology = (extension: string): Location => ({ context: 'vmgate-unavailable', extension, priority: 1 });

/** Null if the call is to be hung up, as `vmgate-login` has no line to return to. */
export const exitFrom = ({ is }: EntryPoint, exit: Exit): Location | null =>
  is !== 'login' ? leave(exit) : exit === 'busy' ? apology(exit) : null;

/** Where the dialplan tells a caller of an outage. */
export const unavailable = ({ is }: Pick<EntryPoint, 'is'>): Location =>
  is === 'login' ? apology('s') : leave('unavailable');

/** The same for a call that no line holds. */
export const unavailableFor = ({ dialplan }: ChannelInfo): Location =>
  unavailable({ is: dialplan.context === 'vmgate-sign-in' ? 'voicemailmain' : 'login' });

/** A mailbox that can send its caller elsewhere runs in the site's own context. */
export const runsMailbox = ({ dialplan }: ChannelInfo): boolean => dialplan.app_name?.toLowerCase() === 'voicemailmain';

/** Whether a call is back in the site's own dialplan. */
export const hasLeft = (channel: ChannelInfo): boolean =>
  !channel.dialplan.context.startsWith('vmgate-') && !runsMailbox(channel);

/**
 * A mailbox that dials out or calls back begins another extension than the one that it ran in, `home`, and not `h` or `o`.
 * One that returns, or whose caller hangs up, is still in `home`.
 */
export function numberDialled(channel: ChannelInfo, home: ChannelInfo | null): string | null {
  const { context, exten, priority } = channel.dialplan;
  const isHome = context === home?.dialplan.context && exten === home.dialplan.exten;
  return hasLeft(channel) && !isHome && priority <= 1 && !/^[a-z]$/i.test(exten) ? exten : null;
}

export const isInMailbox = (channel: ChannelInfo): boolean =>
  ['vmgate-leave', 'vmgate-mailbox'].includes(channel.dialplan.context) || runsMailbox(channel);

/** Whether a call has reached one of the ends of vmgate's dialplan. In `vmgate-step-out`, `Return` comes before the mailbox. */
export const isLeaving = ({ dialplan }: ChannelInfo): boolean =>
  /^vmgate-(?!step-out)/.test(dialplan.context) &&
  (['h', 'T'].includes(dialplan.exten) || ['Return', 'Hangup'].includes(dialplan.app_name ?? ''));

/** Holds the id under which vmgate knows a call. It stays with the mailbox when a transfer swaps the channel. */
export const CALL_ID = 'VMGATE_CALL';

/** An expression for a time limit: `seconds`, or what is left of the site's own if that is less. */
export function withinSitesLimit(seconds: number): string {
  const left = `0\${VMGATE_LEFT}`;
  return `$[${left} > 0 & ${left} < ${seconds} ? ${left} :: ${seconds}]`;
}

/**
 * A function that sets variables, but only on a call that is still offered to `app`. The first line of its value begins
 * with the node that has the call, and the rest is the value of `expression`.
 */
export function setIfHeldBy(app: string, variables: Readonly<Record<string, string>>, expression: string): string {
  const set = ([name, value]: [string, string]): string =>
    `\${SET(\${IF($["\${VMGATE_APP}" = "${app}"]?${name}:VMGATE_LATE)}=${value})}`;
  return `EVAL(\${VMGATE_APP} ${Object.entries(variables).map(set).join('')}\n${expression})`;
}
