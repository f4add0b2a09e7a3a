/** What a user does with their messages, away from the phone. */
import { isDecodable, playsInBrowsers } from './formats.js';
import type { Keeper, Obstacles } from './keeper.js';
import { type Mailbox, type Message, readMessages, readRecording } from './spool.js';

/** The folder to which each change takes a message. */
const DESTINATIONS = { heard: 'Old', new: 'INBOX', delete: null } as const;

export type Change = keyof typeof DESTINATIONS;
export const CHANGES = Object.keys(DESTINATIONS) as readonly Change[];

export type ChangeOutcome = 'done' | 'gone' | 'on-the-phone' | 'unavailable' | 'failed';

export interface Abilities {
  readonly canChange: boolean;
  readonly canDecode: boolean;
}

export const isNew = ({ folder }: Message): boolean => folder === 'INBOX' || folder === 'Urgent';

export const canPlay = ({ format }: Message, { canDecode }: Abilities): boolean =>
  playsInBrowsers(format) || (canDecode && isDecodable(format));

export class Mailboxes {
  /** The end of each mailbox's queue. */
  private readonly queues = new Map<string, Promise<unknown>>();

  /** `keepers` gives the Asterisks that are connected just now. */
  constructor(
    private readonly spool: string,
    private readonly keepers: () => readonly Keeper[],
  ) {}

  list(mailbox: Mailbox): Promise<Message[]> {
    return readMessages(this.spool, mailbox);
  }

  async abilities(): Promise<Abilities> {
    const [changers, decoders] = await Promise.all([this.without('toChanging'), this.without('toDecoding')]);
    return { canChange: changers.length > 0, canDecode: decoders.length > 0 };
  }

  /** The file as Asterisk recorded it. Null if there is no such message. */
  original(mailbox: Mailbox, id: string): Promise<{ message: Message; bytes: Buffer } | null> {
    return this.inTurn(mailbox, async () => {
      const message = (await this.list(mailbox)).find((each) => each.id === id);
      const bytes = message && (await readRecording(message));
      return message && bytes ? { message, bytes } : null;
    });
  }

  /** As a WAV file. Null if no Asterisk could make one. */
  decoded(mailbox: Mailbox, id: string): Promise<Buffer | null> {
    return this.inTurn(mailbox, async () => {
      const message = (await this.list(mailbox)).find((each) => each.id === id);
      if (!message) return null;
      for (const keeper of await this.without('toDecoding')) {
        const wav = await keeper.decode(mailbox, message);
        if (wav) return wav;
      }
      return null;
    });
  }

  /**
   * A caller in the mailbox knows its messages by number, and deletes by number on leaving. So nothing may be renumbered
   * under one. `isSignedInByPhone` tells of a call that is about to enter it.
   */
  change(
    mailbox: Mailbox,
    copy: string,
    change: Change,
    isSignedInByPhone: () => Promise<boolean>,
  ): Promise<ChangeOutcome> {
    const find = async (): Promise<Message | undefined> =>
      (await this.list(mailbox)).find((each) => each.copy === copy);
    const folder = DESTINATIONS[change];
    return this.inTurn(mailbox, async () => {
      const keepers = await this.without('toChanging');
      const callers = await Promise.all(this.keepers().map((each) => each.hasCallerIn(mailbox))).catch(() => null);
      if (keepers.length === 0 || !callers) return 'unavailable';
      if (callers.includes(true) || (await isSignedInByPhone())) return 'on-the-phone';
      const message = await find();
      if (!message) return 'gone';
      if (message.folder === folder) return 'done';
      for (const keeper of keepers) {
        await keeper.move(mailbox, message, folder);
        if (!(await find())) return 'done';
      }
      return 'failed';
    });
  }

  private async without(obstacle: keyof Obstacles): Promise<Keeper[]> {
    const keepers = this.keepers();
    const obstacles = await Promise.all(keepers.map((keeper) => keeper.obstacles()));
    return keepers.filter((_, index) => obstacles[index]?.[obstacle] === null);
  }

  /** A change renumbers a folder, so each piece of work reads the spool only when the one before it has ended. */
  private inTurn<T>({ extension, context }: Mailbox, work: () => Promise<T>): Promise<T> {
    const key = `${extension}@${context}`;
    const result = (this.queues.get(key) ?? Promise.resolve()).then(work);
    const end: Promise<unknown> = result
      .catch(() => {})
      .then(() => this.queues.get(key) === end && this.queues.delete(key));
    this.queues.set(key, end);
    return result;
  }
}
