/**
 * Proves a site's own Asterisk from a drop-in to the mailbox. The call is offered to this process in a node's place, and
 * goes through a node's own code, so no server has a way to let a test call in without a PIN.
 */
import { randomUUID } from 'node:crypto';
import { pino } from 'pino';
import { Gate } from '../call/gate.js';
import { type Mailbox, nameOf } from '../call/line.js';
import { openEventSocket } from './event-socket.js';
import type { Rest } from './rest.js';
import { APART, Switchboard } from './switchboard.js';
import type { AriServer } from './transport.js';
import { Waits } from './waits.js';

const DEADLINE_SECONDS = 15;

/** `untried` if Asterisk has no mailbox to open. */
export type Rehearsal = { readonly is: 'untried' | 'opened' } | { readonly is: 'failed'; readonly cause: string };

/** It hangs up as the mailbox opens, before anything in it is played. */
export async function rehearse(server: AriServer, rest: Rest, mailbox: Mailbox): Promise<Rehearsal> {
  const app = `vmgate-doctor-${randomUUID()}`;
  const name = nameOf(mailbox);
  const end = new Waits<boolean>();
  let failure = 'never reached vmgate';
  const switchboard = new Switchboard(server, rest, {
    ...{ app, replaced: {}, log: pino({ enabled: false }) },
    // One that was short of room would leave its ration in Asterisk's globals for good.
    gate: new Gate({ estimate: 1, ceiling: Number.POSITIVE_INFINITY }),
    identify: async () => '',
    async converse(call) {
      failure = 'reached vmgate without its mailbox';
      if (call.entryPoint.is === 'login' || call.entryPoint.mailbox !== mailbox.extension) return call.hangUp();
      failure = 'was signed in, but not handed over to the mailbox';
      await call.handOver(mailbox).finally(() => end.arrive(app, false));
    },
  });
  const socket = await openEventSocket(server, app, (event) => {
    const { app_name: application, app_data: data } = event.channel?.dialplan ?? {};
    if (application === 'VoiceMailMain' && data === `${name},s`) end.arrive(app, true);
    if (event.type === 'ChannelDestroyed' && event.channel?.id === app) end.arrive(app, false);
    switchboard.handle(event);
  });
  const dial = (): Promise<unknown> =>
    rest.channels.originate({
      ...{ channelId: app, app, appArgs: APART, endpoint: 'Local/rehearsal@vmgate-probe/n', formats: 'slin' },
      ...{ timeout: DEADLINE_SECONDS, variables: { VMGATE_INSPECTOR: app, VMGATE_BOX: name } },
    });
  try {
    const opened = await end.after(app, dial, DEADLINE_SECONDS * 1000).catch(() => false);
    return opened ? { is: 'opened' } : { is: 'failed', cause: `a test call for ${name} ${failure}` };
  } finally {
    await rest.channels.hangup({ channelId: app }).catch(() => {});
    await switchboard.close();
    socket.close('done');
  }
}
