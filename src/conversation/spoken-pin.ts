import type { Lookup } from '../auth/account.js';
import { ASKINGS, type Entry } from '../call/call.js';
import type { Sound } from '../call/line.js';
import { isEnglish } from '../call/voice.js';
import type { Dialogue } from './dialogue.js';

const MAX_UNCLEAR = 2;

/** Lets one call's caller say a PIN. It gives at most one, so the recogniser alone can lock nobody out. */
export class SpokenPin {
  private unclear = 0;
  private isOver = false;
  /** The caller has been invited to speak, and has yet to be told that they no longer can. */
  private isInvited = false;

  constructor(private readonly dialogue: Dialogue) {}

  /** `extra` is said after the invitation. Null if the PIN is to be keyed. */
  async ask({ account, rule }: Lookup, extra: readonly Sound[]): Promise<Entry | null> {
    const { call, speech, log } = this.dialogue;
    if (!speech || !account?.voiceRecognition || !isEnglish(call.language)) return null;

    for (let silences = 0; !this.isOver; ) {
      const recognition = speech.start(rule.minLength);
      if (!recognition) break;
      const heard = await call.listen(['say-pin', ...extra], recognition).finally(() => recognition.stop());
      if (heard.is === 'key') return null;
      this.isInvited = true;
      if (heard.is === 'silence' && ++silences === ASKINGS) return { is: 'unanswered' };
      if (heard.is === 'silence') continue;

      this.isOver = heard.is !== 'unclear' || ++this.unclear === MAX_UNCLEAR;
      if (heard.is === 'digits') return { ...heard, endedBy: 'speech' };
      log.info({ outcome: heard.is }, 'no PIN was heard');
      if (heard.is === 'unclear') await call.say('not-understood');
    }
    if (this.isInvited) await call.say('use-keypad');
    this.isInvited = false;
    return null;
  }
}
