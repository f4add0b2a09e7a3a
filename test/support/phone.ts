import { setTimeout as delay } from 'node:timers/promises';
import { decodeUlaw, encodeUlaw } from '../../src/call/audio.js';
import { findBaresip } from '../../src/programs/find.js';
import { BaresipCall } from '../../src/softphone/baresip.js';
import { Ear } from './ear.js';
import { SipCall } from './sip.js';

/**
 * The other tests fill the machine, so a node rightly slows to the 10 calls a second that it takes at any load. Calls to
 * one Asterisk keep to that, and leave a node more than half of its room for a burst, so that none is turned away.
 */
const [GAP_MS, BURST] = [100, 12];
const lastTurns = new Map();

function msUntilTurn(port) {
  const now = performance.now();
  const turn = Math.max((lastTurns.get(port) ?? -Infinity) + GAP_MS, now - (BURST - 1) * GAP_MS);
  lastTurns.set(port, turn);
  return turn - now;
}

/** A call from the tests' own SIP phone. */
export class Phone extends Ear {
  sip = new SipCall();
  /** Resolves to the call's final SIP status. */
  status;

  /** Places a call without waiting for an answer. */
  static ring(port, number, from, headers?, password?, settings = {}) {
    const phone = new Phone();
    Object.assign(phone.sip, settings);
    phone.sip.on('audio', (ulaw) => phone.feed(Int16Array.from(ulaw, decodeUlaw))).on('ended', phone.end);
    const dial = () => phone.sip.dial(port, number, from, headers, password);
    const waitMs = msUntilTurn(port);
    phone.status = waitMs > 0 ? delay(waitMs).then(dial) : dial();
    return phone;
  }

  static async dial(...call: Parameters<typeof Phone.ring>) {
    const phone = Phone.ring(...call);
    const status = await phone.status;
    if (status !== 200) throw new Error(`the call was refused with ${status}`);
    return phone;
  }

  press = (keys, timing?) => this.sip.press(keys, timing);
  speak = (samples) => this.sip.speak(Buffer.from(samples.map(encodeUlaw)));
  hangUp = () => this.sip.hangUp();

  /** Waits for a prompt, then keys the answer. */
  async answer(prompt, keys) {
    await this.hearQuestion(prompt);
    await this.press(keys);
  }
}

/** A call from baresip. It says `voice` from the start of the call. */
export class Softphone extends Ear {
  private call = new BaresipCall();

  static async dial(port, number, callerId, voice?) {
    const phone = new Softphone();
    phone.call.on('audio', phone.feed).on('ended', phone.end);
    await phone.call.dial(await findBaresip({ progress: console.error }), `sip:${number}@127.0.0.1:${port}`, {
      callerId,
      voice,
    });
    return phone;
  }

  async answer(prompt, keys) {
    await this.hearQuestion(prompt);
    for (const key of keys) {
      this.call.press(key);
      await delay(150);
    }
  }

  hangUp = () => this.call.close();
}
