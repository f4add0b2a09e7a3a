import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Account } from '../auth/account.js';
import { hostOf } from '../auth/address.js';
import { StoreUnavailable } from '../auth/stores.js';
import { Disconnected, Wire } from './wire.js';

export interface BackendOptions {
  /** `imaps://`, or `imap://` on loopback. */
  readonly url: URL;
  readonly masterUser: string;
  readonly masterPassword: string;
  /** What the mail server calls a user, with `{id}`, `{alias}`, `{mailbox}` or `{extension}` in it. */
  readonly userFormat: string;
}

const DEADLINE_MS = 10_000;
/** An idle connection touches only the first page of it. */
const READ_BYTES = 256 * 1024;

/** One connection to the site's IMAP server. Whatever goes wrong with it is `StoreUnavailable`. */
export class Backend {
  readonly wire: Wire;
  private client: Socket | null = null;

  constructor(private readonly options: BackendOptions) {
    const { protocol, port } = options.url;
    const host = hostOf(options.url);
    // One buffer, read into again and again: allocating one for each read makes a large fetch a third slower.
    const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    const secure = protocol === 'imaps:';
    // TLS goes on decrypting what it has into the buffer even when told to stop, so there each piece is copied.
    const piece = (length: number): Buffer =>
      secure ? Buffer.copyBytesFrom(buffer, 0, length) : buffer.subarray(0, length);
    const onread = { buffer, callback: (length: number) => this.receive(piece(length)) };
    const address = { host, port: Number(port || (secure ? 993 : 143)), onread };
    this.wire = new Wire((secure ? connectTls(address) : connect(address)).setNoDelay());
  }

  greeting(): Promise<void> {
    return this.inTime(async () => {
      if (!/^\* OK/i.test(await this.line())) throw new Error('it did not greet with OK');
    });
  }

  /** Logs in as the master user, on the account's behalf. Resolves to the server's answer, to pass on under the client's own tag. */
  logIn(tag: string, account: Account): Promise<string[]> {
    const { masterUser, masterPassword, userFormat } = this.options;
    const names: Readonly<Record<string, string | null>> = {
      id: account.id,
      alias: account.alias.toLowerCase(),
      mailbox: account.extension && `${account.extension}@${account.mailboxContext}`.toLowerCase(),
      extension: account.extension,
    };
    return this.inTime(async () => {
      const user = userFormat.replace(/\{(\w+)\}/g, (_, name: string) => {
        if (!names[name]) throw new Error(`IMAP_BACKEND_USER needs the ${name}, and this user has none`);
        if (name === 'extension' && account.sharesExtension)
          throw new Error('another context has this extension too, so IMAP_BACKEND_USER needs {mailbox} or {id}');
        return names[name];
      });
      await this.wire.send(
        `${tag} AUTHENTICATE PLAIN ${Buffer.from([user, masterUser, masterPassword].join('\0')).toString('base64')}`,
      );
      const answer = [await this.line()];
      while (answer.at(-1)?.startsWith('* ') && answer.length < 20) answer.push(await this.line());
      if (!answer.at(-1)?.startsWith(`${tag} OK`)) throw new Error('it refused the master login');
      // With it (RFC 8437) a client could go back to before login, and guess at the master password with no lockout.
      if (/\bUNAUTHENTICATE\b/i.test(answer.map((line) => line.slice(line.indexOf(' '))).join()))
        throw new Error('it offers UNAUTHENTICATE, which must be turned off');
      // An untagged OK here is the rest of its greeting.
      return answer.filter((line) => !line.startsWith('* OK'));
    });
  }

  /** From now on, all that the server sends goes to the client. */
  forwardTo(client: Socket): void {
    client.write(this.wire.parser.takeRest());
    this.client = client;
    this.wire.socket.resume();
  }

  close(): void {
    this.wire.socket.destroy();
  }

  /** False stops reading, for as long as the client has yet to be sent what is in the buffer. */
  private receive(bytes: Buffer): boolean {
    const { client, wire } = this;
    if (!client) {
      wire.parser.feed(bytes);
      wire.socket.emit('readable');
      return true;
    }
    let waiting = false;
    client.write(bytes, () => waiting && wire.socket.resume());
    waiting = client.writableLength > 0;
    return !waiting;
  }

  private async line(): Promise<string> {
    const line = await this.wire.read((parser) => parser.nextLine());
    if (typeof line !== 'string') throw new Error('it sent a line that is too long');
    return line;
  }

  private async inTime<T>(work: () => Promise<T>): Promise<T> {
    const { socket } = this.wire;
    const deadline = setTimeout(() => socket.destroy(new Error('no answer in time')), DEADLINE_MS);
    try {
      return await work();
    } catch (error) {
      throw new StoreUnavailable(
        'mail',
        error instanceof Disconnected
          ? (socket.errored?.message ?? 'it closed the connection')
          : (error as Error).message,
      );
    } finally {
      clearTimeout(deadline);
    }
  }
}
