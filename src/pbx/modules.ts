/** The modules of Asterisk's that vmgate needs, each after those that it needs itself. */

const so = (names: readonly string[]): string[] => names.map((name) => `${name}.so`);

export const ARI_MODULES: readonly string[] = so([
  ...['res_http_websocket', 'res_stasis', 'res_stasis_answer', 'res_stasis_recording', 'res_stasis_playback'],
  ...['res_stasis_snoop', 'res_ari', 'res_ari_model'],
  ...['applications', 'asterisk', 'channels', 'events', 'playbacks', 'recordings', 'sounds'].map(
    (name) => `res_ari_${name}`,
  ),
  'app_stasis',
]);

export const LOGIN_MODULES: readonly string[] = so([
  ...[
    'app_playback',
    'app_system',
    'format_wav',
    'func_callerid',
    'func_cut',
    'func_global',
    'func_strings',
    'func_timeout',
  ],
]);

export const DROP_IN_MODULES: readonly string[] = so([
  'app_stack',
  'func_channel',
  'func_config',
  'func_dialplan',
  'func_logic',
  'res_speech',
  'res_agi',
]);

/** Reads the options of a line that calls a drop-in's extension `s`. It came with Asterisk 16.25, 18.11 and 19.3. */
export const LINE_READER = 'func_evalexten.so';

/** For listening to a caller. `chan_websocket` came with Asterisk 20.16, 21.11 and 22.6. */
export const SPEECH_MODULES: readonly string[] = so(['chan_websocket', 'res_ari_bridges', 'bridge_simple']);

/** `res_ari` needs this from Asterisk 20.15 and 22.5 on. */
export const WEBSOCKET_CLIENT = 'res_websocket_client.so';
export const POSTGRES_DRIVER = 'res_config_pgsql.so';

/** There is one for each kind of message storage. */
export const isVoicemailModule = (name: string): boolean => /^app_voicemail(_\w+)?\.so$/.test(name);
