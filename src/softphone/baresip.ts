import { EventEmitter } from 'node:events';
import { closeSync, mkdtempSync, openSync, readdirSync, readSync, rmSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { samplesOf } from '../call/audio.js';
import type { BaresipInstall } from '../programs/find.js';
import { freePort, LOOPBACK } from '../programs/ports.js';
import { Service } from '../programs/service.js';
import { audioSource, fileAudio, writeProfile } from './profile.js';

const WAV_HEADER_BYTES = 44;
const POLL_MS = 40;

export interface BaresipOptions {
  readonly callerId: string;
  /** What the caller says, at 8 kHz, from the start of the call. Silence follows it. */
  readonly voice?: Int16Array;
}

interface BaresipEvents {
  answered: [];
  audio: [samples: Int16Array];
  ended: [cause: string];
}

/** One call through baresip, with no sound card: its audio is a file each way, and its keys come from here. */
export class BaresipCall extends EventEmitter<BaresipEvents> {
  /** Private, as the audio may hold someone's messages. */
  private readonly folder = mkdtempSync(join(tmpdir(), 'vmgate-call-'));
  private service: Service | undefined;
  private control: Socket | undefined;
  private polling: NodeJS.Timeout | undefined;
  private dump: { descriptor: number; position: number } | undefined;

  async dial(baresip: BaresipInstall, uri: string, options: BaresipOptions): Promise<void> {
    const { folder } = this;
    const port = await freePort();
    const program = writeProfile(folder, baresip, options.callerId, [
      ...fileAudio(folder, options.voice),
      `ctrl_tcp_listen ${LOOPBACK}:${port}`,
      'module_app ctrl_tcp.so',
    ]);
    // baresip serves one control connection at a time, so the probe that succeeds is the one that is kept.
    const isReady = (): Promise<boolean> =>
      new Promise((resolve) => {
        this.control = connect(port, LOOPBACK, () => resolve(true)).on('error', () => resolve(false));
      });
    this.service = new Service({ name: 'baresip', program, logFile: join(folder, 'baresip.log'), isReady });
    this.service.onCrash = () => this.emit('ended', 'baresip stopped');
    await this.service.start();
    this.readEvents();
    this.polling = setInterval(() => this.readAudio(), POLL_MS);
    this.send('dial', uri);
  }

  press(key: string): void {
    this.send('sndcode', key);
  }

  say(speech: Int16Array): void {
    this.send('ausrc', audioSource(join(this.folder, 'said.wav'), speech));
  }

  /** baresip hangs up as it stops. */
  async close(): Promise<void> {
    clearInterval(this.polling);
    this.control?.destroy();
    await this.service?.stop();
    if (this.dump) closeSync(this.dump.descriptor);
    this.dump = undefined;
    rmSync(this.folder, { recursive: true, force: true });
  }

  /** Commands and events are JSON in netstrings. */
  private send(command: string, params: string): void {
    const json = JSON.stringify({ command, params });
    this.control?.write(`${Buffer.byteLength(json)}:${json},`);
  }

  private readEvents(): void {
    let pending = '';
    this.control?.setEncoding('latin1').on('data', (chunk: string) => {
      pending += chunk;
      for (let head = /^(\d+):/.exec(pending); head; head = /^(\d+):/.exec(pending)) {
        const end = head[0].length + Number(head[1]);
        if (pending.length <= end) return;
        const { type, param } = JSON.parse(pending.slice(head[0].length, end));
        pending = pending.slice(end + 1);
        if (type === 'CALL_ESTABLISHED') this.emit('answered');
        if (type !== 'CALL_CLOSED') continue;
        this.readAudio();
        this.emit('ended', param);
      }
    });
  }

  private readAudio(): void {
    const name = this.dump ? undefined : readdirSync(this.folder).find((file) => file.endsWith('-dec.wav'));
    if (name) this.dump = { descriptor: openSync(join(this.folder, name), 'r'), position: WAV_HEADER_BYTES };
    if (!this.dump) return;
    const bytes = Buffer.allocUnsafe(1 << 16);
    const length = readSync(this.dump.descriptor, bytes, 0, bytes.length, this.dump.position) & ~1;
    this.dump.position += length;
    if (length > 0) this.emit('audio', samplesOf(bytes.subarray(0, length)));
  }
}
