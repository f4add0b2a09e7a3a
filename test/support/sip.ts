/** A small SIP phone: one G.711 call over UDP on loopback, with exact key timing. */
import { createHash, randomUUID } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { EventEmitter, once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { encodeUlaw } from '../../src/call/audio.js';

const HOST = '127.0.0.1';
const FRAME_MS = 20;
const FRAME = 160;
const SILENCE = Buffer.alloc(FRAME, 0xff);
const KEYS = '0123456789*#ABCD';
const PAYLOAD_TYPES = { ulaw: 0, alaw: 8, g722: 9 };

/** One frame of a key's two tones, `frame` frames in. */
function tones(key, frame) {
  const at = '123A456B789C*0#D'.indexOf(key);
  const frequencies = [[697, 770, 852, 941][at >> 2], [1209, 1336, 1477, 1633][at & 3]];
  const sample = (index) =>
    frequencies.reduce(
      (sum, hertz) => sum + 6000 * Math.sin((2 * Math.PI * hertz * (frame * FRAME + index)) / 8000),
      0,
    );
  return Buffer.from(Array.from({ length: FRAME }, (_, index) => encodeUlaw(Math.round(sample(index)))));
}

const active = new Set<SipCall>();
let clock: NodeJS.Timeout | undefined;

/** Calls take turns in 5 ms slots, so that their packets do not all leave at once. */
let slot = 0;
let slotsGiven = 0;
let due = 0;

/** Catches up after a busy spell, so that keys take as long as they are meant to. */
function tick() {
  for (; due <= performance.now(); due += FRAME_MS / 4) {
    slot = (slot + 1) % 4;
    for (const call of active) if (call.slot === slot) call.sendFrame();
  }
}

const header = (message, name) => new RegExp(`^${name}:\\s*(.*)$`, 'im').exec(message)?.[1].trim();

function authorization(challenge, user, password, uri) {
  const md5 = (...parts) => createHash('md5').update(parts.join(':')).digest('hex');
  const [realm, nonce] = ['realm', 'nonce'].map((name) => new RegExp(`${name}="(.*?)"`).exec(challenge)[1]);
  const response = md5(md5(user, realm, password), nonce, '00000001', 'x', 'auth', md5('INVITE', uri));
  return `Authorization: Digest username="${user}", realm="${realm}", nonce="${nonce}", uri="${uri}", qop=auth, nc=00000001, cnonce="x", response="${response}"`;
}

async function openSocket() {
  const socket = createSocket({ type: 'udp4', lookup: (host, _family, done) => done(null, host, 4) });
  const listening = once(socket, 'listening');
  socket.bind(0, HOST);
  await listening;
  return socket.on('error', () => {});
}

/** Emits `audio` (µ-law bytes), `released` (a key, as its end is sent) and `ended`. */
export class SipCall extends EventEmitter {
  slot = slotsGiven++ % 4;
  ended = false;
  /** To be set before dialling. Only µ-law is heard. */
  codec = 'ulaw';
  keysBy = 'rfc4733';
  private frames: (() => void)[] = [];
  /** The frames that a stall has yet to hold back, and those that wait to be sent. */
  private stalled = { left: 0, held: 0 };
  private sequence = 0;
  private timestamp = 0;
  private ssrc = Math.floor(Math.random() * 2 ** 32);
  private id = randomUUID();
  private requests = 0;
  private proceeding = 0;
  /** The INVITE's outcome, while the call has media but no answer. */
  private early?: Promise<unknown>;
  private challenge;
  private sip;
  private rtp;
  private port;
  private mediaPort;
  private uri;
  private from;
  private to;

  /** Resolves to the final status: 200 once answered. Early media is heard and keyed before that. `from` may be empty. */
  async dial(port, number, from, headers: string[] = [], password?) {
    [this.sip, this.rtp] = await Promise.all([openSocket(), openSocket()]);
    this.port = port;
    this.uri = `sip:${number}@${HOST}:${port}`;
    this.from = `<sip:${from && `${from}@`}${HOST}>;tag=${this.id.slice(0, 8)}`;
    this.to = `<${this.uri}>`;
    // A port that an earlier call had may still be sent that call's packets.
    this.rtp.on(
      'message',
      (packet, peer) =>
        peer.port === (this.mediaPort ?? peer.port) &&
        (packet[1] & 0x7f) === 0 &&
        this.emit('audio', packet.subarray(12)),
    );
    this.sip.on('message', (bytes) => bytes.includes(`Call-ID: ${this.id}`) && this.receive(bytes.toString()));

    const invite = (...more) => this.invite([...headers, ...more]);
    let status = await invite();
    if (status === 401 && password) {
      this.to = `<${this.uri}>`;
      status = await invite(authorization(this.challenge, from, password, this.uri));
    }
    if (status === 200) this.startMedia();
    else await this.finishOnceHeard();
    return status;
  }

  /** Puts the call on hold, or takes it off. */
  hold(isHeld) {
    return this.invite([], isHeld ? 'sendonly' : 'sendrecv');
  }

  /** Transfers the other party of this call: to a number, or into another call of this phone's. */
  transfer(target) {
    const tag = (address) => /tag=([^;]+)/.exec(address)[1];
    const replaces =
      typeof target !== 'string' &&
      encodeURIComponent(`${target.id};to-tag=${tag(target.to)};from-tag=${tag(target.from)}`);
    return this.transact('REFER', [
      `Refer-To: <${replaces ? `${target.uri}?Replaces=${replaces}` : `sip:${target}@${HOST}`}>`,
    ]);
  }

  /** Resolves when the last key has been released. */
  async press(keys, { onMs = 80, offMs = 60 } = {}) {
    for (const key of keys) {
      let began;
      const length = onMs / FRAME_MS;
      if (this.keysBy === 'info') {
        await this.transact('INFO', ['Content-Type: application/dtmf-relay'], `Signal=${key}\r\nDuration=${onMs}\r\n`);
        await this.speak(Buffer.alloc(8 * (onMs + offMs), 0xff));
        continue;
      }
      if (this.keysBy === 'tones') {
        await this.speak(
          Buffer.concat([...Array.from({ length }, (_, frame) => tones(key, frame)), Buffer.alloc(8 * offMs, 0xff)]),
        );
        continue;
      }
      const event = (frames, end) =>
        Buffer.from([KEYS.indexOf(key), end ? 0x8a : 0x0a, (frames * FRAME) >> 8, frames * FRAME]);
      for (let frame = 0; frame < length; frame++) {
        this.frames.push(() => {
          began ??= this.timestamp;
          this.sendRtp(101, event(frame + 1, false), began, frame === 0);
        });
      }
      this.frames.push(() => {
        this.emit('released', key);
        for (let copy = 0; copy < 3; copy++) this.sendRtp(101, event(length, true), began);
      });
      for (let frame = 1; frame < offMs / FRAME_MS; frame++) this.frames.push(() => this.sendRtp(0, SILENCE));
    }
    return this.sent();
  }

  /** Resolves when all of the µ-law audio has been sent. */
  speak(ulaw) {
    for (let at = 0; at + FRAME <= ulaw.length; at += FRAME)
      this.frames.push(() => this.sendRtp(0, ulaw.subarray(at, at + FRAME)));
    return this.sent();
  }

  /** After what is queued, the network holds packets back for this long, and then delivers them together. */
  stall(ms) {
    const last = this.frames.pop();
    this.frames.push(() => {
      last();
      this.stalled.left = ms / FRAME_MS;
    });
  }

  async hangUp() {
    if (this.early && !this.ended) {
      this.request('CANCEL', this.proceeding, this.proceeding);
      if ((await this.early) !== 200) return this.finish();
    }
    if (this.ended) return;
    active.delete(this);
    await this.transact('BYE');
    this.finish();
  }

  sendFrame() {
    this.stalled.held++;
    if (this.stalled.left-- > 0) return;
    for (; this.stalled.held > 0; this.stalled.held--) {
      const frame = this.frames.shift();
      if (frame) frame();
      else this.sendRtp(0, SILENCE);
      this.timestamp += FRAME;
    }
  }

  private startMedia() {
    if (this.ended) return;
    active.add(this);
    if (!clock) due = performance.now();
    clock ??= setInterval(tick, FRAME_MS / 4);
  }

  /** Media flows before the answer, for up to a minute. */
  private beginEarlyMedia(port) {
    this.mediaPort = port;
    this.early ??= new Promise((resolve) => this.once('INVITE', resolve).once('ended', resolve));
    this.startMedia();
  }

  private invite(headers, direction = 'sendrecv') {
    const events = this.keysBy === 'rfc4733';
    const sdp = ['v=0', `o=- 1 ${this.requests + 1} IN IP4 ${HOST}`, 's=-', `c=IN IP4 ${HOST}`, 't=0 0'];
    sdp.push(`m=audio ${this.rtp.address().port} RTP/AVP ${PAYLOAD_TYPES[this.codec]}${events ? ' 101' : ''}`);
    sdp.push(...(events ? ['a=rtpmap:101 telephone-event/8000'] : []), `a=${direction}`, '');
    return this.transact('INVITE', [...headers, 'Content-Type: application/sdp'], sdp.join('\r\n'));
  }

  private sent() {
    return new Promise<void>((resolve) => {
      const last = this.frames.pop();
      if (this.ended || !last) return resolve();
      const done = () => {
        this.off('ended', done);
        resolve();
      };
      this.on('ended', done);
      this.frames.push(() => {
        last();
        done();
      });
    });
  }

  private sendRtp(type, payload, timestamp = this.timestamp, marker = false) {
    const packet = Buffer.allocUnsafe(12 + payload.length);
    packet.writeUInt16BE(0x8000 | (type || PAYLOAD_TYPES[this.codec]) | (marker ? 0x80 : 0), 0);
    packet.writeUInt16BE(this.sequence++ & 0xffff, 2);
    packet.writeUInt32BE(timestamp, 4);
    packet.writeUInt32BE(this.ssrc, 8);
    payload.copy(packet, 12);
    this.rtp.send(packet, this.mediaPort, HOST);
  }

  private request(method, sequence, branch, headers: string[] = [], body = '') {
    const here = `${HOST}:${this.sip.address().port}`;
    const lines = [
      `${method} ${this.uri} SIP/2.0`,
      `Via: SIP/2.0/UDP ${here};branch=z9hG4bK${this.id}${branch}`,
      'Max-Forwards: 70',
    ];
    lines.push(
      `From: ${this.from}`,
      `To: ${this.to}`,
      `Call-ID: ${this.id}`,
      `CSeq: ${sequence} ${method}`,
      `Contact: <sip:phone@${here}>`,
    );
    this.sip.send([...lines, ...headers, `Content-Length: ${body.length}`, '', body].join('\r\n'), this.port, HOST);
  }

  /** Repeats a request until it has a final answer. Resolves to its status, or 408. */
  private transact(method, headers: string[] = [], body = '') {
    const sequence = ++this.requests;
    return new Promise((resolve) => {
      let tries = method === 'BYE' ? 4 : 20;
      const finish = (status = 408) => {
        clearInterval(repeat);
        this.off(method, finish).off('ended', finish);
        resolve(status);
      };
      // As RFC 3261 has it, a phone waits twice as long each time, and stops once it has had a provisional answer.
      let [ticks, dueTick] = [0, 0];
      const send = () => {
        if (tries-- <= (this.early ? -100 : 0)) return finish();
        if (ticks++ < dueTick || this.proceeding === sequence) return;
        dueTick = 2 * dueTick + 1;
        this.request(method, sequence, sequence, headers, body);
      };
      const repeat = setInterval(send, 500);
      this.on(method, finish).on('ended', finish);
      send();
    });
  }

  private receive(message) {
    const status = Number(/^SIP\/2.0 (\d+)/.exec(message)?.[1]);
    const [sequence, method] = header(message, 'CSeq').split(' ');
    const mediaPort = Number(/^m=audio (\d+)/m.exec(message)?.[1]);
    if (status < 200) this.proceeding = Number(sequence);
    if (status < 200 && mediaPort) this.beginEarlyMedia(mediaPort);
    if (status >= 200) {
      if (method === 'INVITE') {
        this.to = header(message, 'To');
        if (mediaPort) this.mediaPort = mediaPort;
        this.early = undefined;
        this.challenge = header(message, 'WWW-Authenticate');
        this.request('ACK', sequence, status === 200 ? 'ack' : sequence);
      }
      this.emit(method, status);
    } else if (!status) {
      const echoed = ['Via', 'From', 'To', 'Call-ID', 'CSeq'].map((name) => `${name}: ${header(message, name)}`);
      const reply = ['SIP/2.0 200 OK', ...echoed, 'Content-Length: 0', '', ''].join('\r\n');
      this.sip.send(reply, this.port, HOST, () => method === 'BYE' && this.finishOnceHeard());
    }
  }

  /** After a busy spell the hang-up is read before the audio that came ahead of it, which a socket gives a little at a time. */
  private async finishOnceHeard() {
    active.delete(this);
    const note = () => {
      isArriving = true;
    };
    let isArriving = true;
    this.on('audio', note);
    while (isArriving) {
      isArriving = false;
      await nextTurn();
      await nextTurn();
    }
    this.off('audio', note);
    this.finish();
  }

  private finish() {
    if (this.ended) return;
    this.ended = true;
    active.delete(this);
    if (active.size === 0) clock = void clearInterval(clock);
    this.emit('ended');
    this.sip.close();
    this.rtp.close();
  }
}
