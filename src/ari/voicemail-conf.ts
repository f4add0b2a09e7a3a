import { CALL_SETTINGS, type VoicemailSettings, voicemailSettingsFrom } from '../call/voicemail-settings.js';
import type { Channel } from './channel.js';

/** Callers who arrive together share one reading. */
const KEEP_MS = 5000;
/** One request for all of them. No value can hold a line break. */
const QUESTION = `EVAL(${CALL_SETTINGS.map((name) => `\${AST_CONFIG(voicemail.conf,general,${name})}`).join('\n')})`;

/** Follows the `voicemail.conf` of one Asterisk. */
export class VoicemailConf {
  private settings = voicemailSettingsFrom(() => undefined);
  private readAt = Number.NEGATIVE_INFINITY;

  /** If Asterisk does not answer on this channel, the last reading stands, and the next call asks again. */
  async read(channel: Channel): Promise<VoicemailSettings> {
    if (performance.now() - this.readAt < KEEP_MS) return this.settings;
    const values = (await channel.evaluate(QUESTION))?.split('\n');
    if (values) {
      this.settings = voicemailSettingsFrom((name) => values[CALL_SETTINGS.indexOf(name)]);
      this.readAt = performance.now();
    }
    return this.settings;
  }
}
