import { type Channel, evaluate } from './channel.js';
import { CALL_ID, hasLeft, isInMailbox, isLeaving, numberDialled, runsMailbox } from './dialplan.js';
import type { AriEvent } from './events.js';
import type { ChannelInfo } from './rest.js';

/** Follows a call that has left Stasis for the mailbox, and ends it when it hangs up or returns to the site's dialplan. */
export class MailboxWatch {
  /** The number that the caller went on to, from within the mailbox. */
  dialled: string | null = null;
  /** The channel as it entered the mailbox. */
  private home: ChannelInfo | null = null;
  private readonly firstId: string;
  /** Asterisk goes on sending a channel's events until it is told to stop, or the channel ends. */
  private isSubscribed = false;
  private isSearching = false;

  /** `onMoved` is given the channel's old id. */
  constructor(
    private readonly channel: Channel,
    private readonly app: string,
    private readonly onMoved: (oldId: string) => void,
  ) {
    this.firstId = channel.id;
  }

  subscribe(): Promise<void> {
    this.isSubscribed = true;
    return this.channel.command((rest) => rest.applications.subscribe(this.subscription));
  }

  async unsubscribe(): Promise<void> {
    if (this.isSubscribed) await this.channel.rest.applications.unsubscribe(this.subscription);
  }

  handle({ type, channel: seen }: AriEvent): void {
    if (!seen || (type !== 'ChannelDialplan' && type !== 'ChannelDestroyed')) return;
    const isEnding = type === 'ChannelDestroyed' || seen.dialplan.exten === 'h';
    this.isSubscribed &&= !isEnding;
    // Only the step that leaves the mailbox counts. Those after it are the site's own, and may arrive with it.
    if (this.isSearching || this.channel.signal.aborted) return;
    if (runsMailbox(seen)) this.home ??= seen;
    this.dialled = numberDialled(seen, this.home);
    if (type === 'ChannelDialplan' && isLeaving(seen)) this.channel.end('the caller left the mailbox');
    else if (isEnding || hasLeft(seen)) void this.search();
  }

  /** After events have been lost. `channels` are all that Asterisk has. */
  async catchUp(channels: readonly ChannelInfo[]): Promise<void> {
    const seen = channels.find(({ id }) => id === this.channel.id);
    await (seen && !hasLeft(seen) ? this.subscribe() : this.search(channels));
  }

  /** The channel has gone without passing the end of vmgate's dialplan. In an attended transfer, another has taken its place. */
  private async search(known?: readonly ChannelInfo[]): Promise<void> {
    if (this.isSearching || this.channel.signal.aborted) return;
    this.isSearching = true;
    const { channel } = this;
    const channels = known ?? (await channel.rest.channels.list().catch(() => []));
    for (const { id } of channels.filter((each) => each.id !== channel.id && isInMailbox(each))) {
      if ((await evaluate(channel.rest, id, CALL_ID)) !== this.firstId) continue;
      const oldId = channel.id;
      channel.id = id;
      this.onMoved(oldId);
      this.isSearching = false;
      channel.log.info({ channel: id }, 'the call was transferred in the mailbox');
      return this.subscribe().catch(() => {});
    }
    channel.end('the caller left the mailbox');
  }

  private get subscription(): { applicationName: string; eventSource: string } {
    return { applicationName: this.app, eventSource: `channel:${this.channel.id}` };
  }
}
