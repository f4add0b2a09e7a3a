/** ARI cannot touch a message, and Asterisk's console can. The context `vmgate-messages` runs the console's commands. */
import { randomUUID } from 'node:crypto';
import { isName } from '../call/entry-point.js';
import { nameOf } from '../call/line.js';
import type { Keeper, Obstacle, Obstacles } from '../messages/keeper.js';
import type { Mailbox, Message } from '../messages/spool.js';
import { runsMailbox } from './dialplan.js';
import type { RunDialplan } from './recorder.js';
import type { Rest } from './rest.js';

/** Asterisk waits up to 5 s for a folder's lock, and the dialplan as long for another node's change. */
const WORK_SECONDS = 15;
const REMEMBER_MS = { whenAble: 300_000, otherwise: 10_000 };

type Variables = Readonly<Record<string, string>>;

export class MessageKeeper implements Keeper {
  private known: { obstacles: Promise<Obstacles>; until: number } | undefined;

  constructor(
    private readonly rest: Rest,
    private readonly runDialplan: RunDialplan,
  ) {}

  obstacles(): Promise<Obstacles> {
    return this.known && performance.now() < this.known.until ? this.known.obstacles : this.findObstacles();
  }

  /** Asks Asterisk anew. */
  findObstacles(): Promise<Obstacles> {
    const known = {
      until: Number.POSITIVE_INFINITY,
      obstacles: Promise.all([this.obstacleTo('voicemail remove'), this.obstacleTo('file convert')]).then(
        ([toChanging, toDecoding]): Obstacles => {
          known.until = performance.now() + (toChanging || toDecoding ? REMEMBER_MS.otherwise : REMEMBER_MS.whenAble);
          return { toChanging, toDecoding };
        },
      ),
    };
    this.known = known;
    return known.obstacles;
  }

  async hasCallerIn(mailbox: Mailbox): Promise<boolean> {
    const names = [nameOf(mailbox), mailbox.extension].map((name) => name.toLowerCase());
    return (await this.rest.channels.list()).some(
      (channel) =>
        runsMailbox(channel) && names.includes(channel.dialplan.app_data?.split(',')[0]?.toLowerCase() ?? ''),
    );
  }

  async move(mailbox: Mailbox, message: Message, folder: string | null): Promise<void> {
    // Asterisk takes the first message that has an id, so one that shares it or has none is first given its own.
    const keepsId = message.isFoundById && isName(message.asteriskId);
    const id = keepsId ? message.asteriskId : `vmgate-${randomUUID()}`;
    const variables = { [keepsId ? 'VMGATE_ID' : 'VMGATE_NEW_ID']: id, ...(folder && { VMGATE_TO: folder }) };
    await this.workOn(mailbox, message, folder ? 'move' : 'remove', variables);
  }

  async decode(mailbox: Mailbox, message: Message): Promise<Buffer | null> {
    const recordingName = `vmgate-${randomUUID()}`;
    try {
      const isMade = await this.workOn(mailbox, message, 'decode', { VMGATE_RECORDING: recordingName });
      return isMade ? await this.rest.recordings.getStoredFile({ recordingName }).catch(() => null) : null;
    } finally {
      await this.rest.recordings.deleteStored({ recordingName }).catch(() => {});
    }
  }

  private async workOn(mailbox: Mailbox, message: Message, step: string, more: Variables): Promise<boolean> {
    const variables = {
      VMGATE_BOX: mailbox.extension,
      VMGATE_CONTEXT: mailbox.context,
      VMGATE_FOLDER: message.folder,
      VMGATE_FILE: message.name,
      VMGATE_SUFFIX: message.format,
      VMGATE_DIGEST: message.digest,
      VMGATE_CHANGED: String(message.file.changedSeconds),
      ...more,
    };
    // The dialplan drops any other character, and what was left might name something else.
    if (!Object.values(variables).every(isName)) return false;
    const isDone = await this.run(step, variables, WORK_SECONDS);
    if (!isDone) this.known = undefined;
    return isDone;
  }

  /** Given no arguments, a command prints how to use it. */
  private async obstacleTo(command: string): Promise<Obstacle | null> {
    const prints = (text: string): Promise<boolean> => this.run('try', { VMGATE_COMMAND: command, VMGATE_TEXT: text });
    if (await prints('Usage')) return null;
    if (!(await this.run('present', {}))) return 'old-dialplan';
    if (await prints('No such command')) return 'no-command';
    return (await prints('have permissions')) ? 'not-permitted' : 'no-console';
  }

  private run(step: string, variables: Variables, seconds?: number): Promise<boolean> {
    return this.runDialplan('vmgate-messages', { ...variables, VMGATE_STEP: step }, seconds);
  }
}
