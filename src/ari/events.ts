import type { ChannelInfo } from './rest.js';

/** The fields that vmgate reads, of any ARI event. */
export interface AriEvent {
  readonly type: string;
  readonly timestamp?: string;
  readonly channel?: ChannelInfo;
  /** The channel whose place `channel` has taken, in an attended transfer. */
  readonly replace_channel?: ChannelInfo;
  readonly args?: readonly string[];
  readonly digit?: string;
  readonly playback?: { readonly id: string; readonly state: string; readonly target_uri: string };
  readonly recording?: {
    readonly name: string;
    readonly target_uri: string;
  };
}

export const channelOf = (event: AriEvent): string | undefined =>
  event.channel?.id ?? (event.playback ?? event.recording)?.target_uri.replace('channel:', '');

/** Asterisk is asked to send no others. They would be most of the traffic. */
export const WANTED_EVENTS = [
  'ApplicationReplaced',
  'StasisStart',
  'StasisEnd',
  'ChannelDialplan',
  'ChannelDtmfReceived',
  'ChannelDestroyed',
  'PlaybackContinuing',
  'PlaybackFinished',
  'RecordingFinished',
  'RecordingFailed',
];
