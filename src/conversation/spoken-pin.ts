import type { Lookup } from '../auth/account.js';
import { ASKINGS, type Entry } from '../call/call.js';
import type { Sound } from '../call/line.js';
import { isEnglish } from '../call/voice.js';
import { oneTimePinLength } from '../policy/rule.js';
import type { Dialogue } from './dialogue.js';

const MAX_UNCLEAR = 2;

/** Lets one call's caller say a PIN. It gives at most one, so the recogniser alone can lock nobody out. */
export class SpokenPin {
  private unclear = 0;
  private isOver = false;
  /** The caller has been invited to speak, and has yet to be told that they no longer can. */
  private isInvited = false;

  constructor(private readonly dialogue: Dialogue) {}

  /** `extra` follows the invitation, and `extraAgain` does after a silence. Null if the PIN is to be keyed. */
  async ask({ account, rule }: Lookup, extra: readonly Sound[], extraAgain = extra): Promise<Entry | null> {
    const { call, speech, log } = this.dialogue;
    if (!speech || !account?.voiceRecognition || !isEnglish(call.language)) return null;
    const enough = account.credential.mustChange ? oneTimePinLength(rule.minLength) : rule.minLength;

    // The apology is part of the next question, as callers begin again without waiting for its end.
    let apology: Sound[] = [];
    for (let silences = 0; !this.isOver; ) {
      const recognition = speech.start(enough);
      if (!recognition) break;
      const question: Sound[] = [...apology, 'say-pin', ...(silences > 0 ? extraAgain : extra)];
      const heard = await call.listen(question, recognition).finally(() => recognition.stop());
      if (!heard) break;
      if (heard.is === 'key') return null;
      this.isInvited = true;
      apology = heard.is === 'unclear' ? ['not-understood'] : [];
      if (heard.is === 'silence' && ++silences === ASKINGS) return { is: 'unanswered' };
      if (heard.is === 'silence') continue;

      this.isOver = heard.is !== 'unclear' || ++this.unclear === MAX_UNCLEAR;
      if (heard.is === 'digits') return { ...heard, endedBy: 'speech' };
      log.info({ outcome: heard.is }, 'no PIN was heard');
    }
    this.isOver ||= this.isInvited;
    if (this.isInvited) await call.say(...apology, 'use-keypad');
    this.isInvited = false;
    return null;
  }
}
