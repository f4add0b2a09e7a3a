import type { Socket } from 'node:net';
import { CommandParser } from './parser.js';

/** The other side has gone. */
export class Disconnected extends Error {}

/** A socket that is read only as far as it is asked, and written only as fast as the other side reads. */
export class Wire {
  readonly parser = new CommandParser();

  constructor(readonly socket: Socket) {
    socket.on('error', () => socket.destroy());
  }

  /** Feeds the parser until `take` gets something from it. */
  async read<T>(take: (parser: CommandParser) => T | null): Promise<T> {
    for (;;) {
      if (this.socket.destroyed) throw new Disconnected();
      const taken = take(this.parser);
      if (taken !== null) return taken;
      const bytes: Buffer | null = this.socket.read();
      if (bytes) this.parser.feed(bytes);
      else if (this.socket.readableEnded) throw new Disconnected();
      else await this.until('readable', 'end', 'close');
    }
  }

  async send(...lines: string[]): Promise<void> {
    if (!this.socket.writable) throw new Disconnected();
    if (!this.socket.write(lines.map((line) => `${line}\r\n`).join(''), 'latin1')) await this.until('drain', 'close');
  }

  private until(...events: string[]): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        for (const event of events) this.socket.off(event, done);
        resolve();
      };
      for (const event of events) this.socket.on(event, done);
    });
  }
}

const LINGER_MS = 1000;

/** Says why, and closes. What still arrives is read for a moment: closing on unread input would reset, and lose the words. */
export function sayBye(socket: Socket, why: string): void {
  if (socket.writable) socket.end(`* BYE ${why}\r\n`);
  socket.removeAllListeners('readable').resume();
  const linger = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket.once('close', () => clearTimeout(linger));
}
