/** Says in words what is to become of vmgate's users. */
import { nameOf } from '../../call/line.js';
import { type Difference, listOf } from './difference.js';
import { type MailboxChange, moverIn, type UserChanges } from './users.js';

interface Kind {
  readonly holds: (change: MailboxChange) => unknown;
  readonly what: string;
  readonly fix: (count: number) => string;
}

const some = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

const KINDS: readonly Kind[] = [
  {
    holds: ({ user, former }) => !user && !former,
    what: 'these mailboxes have no user in vmgate, so it cannot open them',
    fix: (count) => `${some(count, 'user')} will be added to vmgate.`,
  },
  {
    holds: ({ former }) => former,
    what: "these mailboxes have changed hands, and their former holders' PINs are still in vmgate",
    fix: (count) =>
      `${some(count, 'former holder')} will be set inactive. Whoever has the mailbox now inherits nothing.`,
  },
  {
    holds: moverIn,
    what: 'these mailboxes had another number or context',
    fix: (count) => `${some(count, 'user')} will be renumbered.`,
  },
  {
    holds: ({ user }) => user?.isRemoved,
    what: 'these mailboxes have come back',
    fix: (count) => `${some(count, 'user')} will be as they were before.`,
  },
  {
    holds: ({ user, pin }) => user && pin,
    what: 'these mailboxes have a PIN in Asterisk that can be dialled, and is not the one in vmgate',
    fix: (count) => `${some(count, 'user')} will get the PIN that Asterisk has.`,
  },
  {
    holds: ({ ignored }) => ignored,
    what: "these mailboxes have a PIN in Asterisk that can be dialled, and is older than vmgate's",
    fix: (count) => `${some(count, 'old PIN')} will be taken out of Asterisk, and not be used.`,
  },
  {
    holds: ({ user, fields }) => user && Object.keys(fields).length > 0,
    what: 'these mailboxes have another name, address or options than their users',
    fix: (count) => `${some(count, 'user')} will get the mailbox's.`,
  },
];

export function describeChanges({ mailboxes, removed }: UserChanges, where: string): Difference[] {
  const gone = {
    names: removed.map(nameOf),
    what: 'these mailboxes have been deleted, and their users can still sign in',
    fix: (count: number) => `${some(count, 'user')} will be set inactive.`,
  };
  const found = KINDS.map((kind) => ({
    ...kind,
    names: mailboxes.filter(kind.holds).map(({ mailbox }) => nameOf(mailbox)),
  }));
  return [...found, gone]
    .filter(({ names }) => names.length > 0)
    .map(({ names, what, fix }) => ({
      ...{ topic: 'mailboxes', is: 'carried', where },
      ...{ what: `${what}: ${listOf(names)}`, fix: fix(names.length) },
    }));
}
