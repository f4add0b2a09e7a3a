import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Account } from '../auth/account.js';
import { StoreUnavailable } from '../auth/stores.js';
import { Disconnected, Wire } from './wire.js';

export interface BackendOptions {
  /** `imaps://`, or `imap://` on loopback. */
  readonly url: URL;
  readonly masterUser: string;
  readonly masterPassword: string;
  /** What the mail server calls a user, with `{id}`, `{alias}` or `{extension}` in it. */
  readonly userFormat: string;
}

const DEADLINE_MS = 10_000;

/** One connection to the site's IMAP server. Whatever goes wrong with it is `StoreUnavailable`. */
export class Backend {
  readonly wire: Wire;

  constructor(private readonly options: BackendOptions) {
    const { protocol, hostname, port } = options.url;
    const host = hostname.replace(/^\[|\]$/g, '');
    const socket =
      protocol === 'imaps:'
        ? connectTls({ host, port: Number(port || 993) })
        : connect({ host, port: Number(port || 143) });
    this.wire = new Wire(socket.setNoDelay());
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
      extension: account.extension,
    };
    return this.inTime(async () => {
      const user = userFormat.replace(/\{(\w+)\}/g, (_, name: string) => {
        if (!names[name]) throw new Error(`IMAP_BACKEND_USER needs the ${name}, and this user has none`);
        return names[name];
      });
      await this.wire.send(
        `${tag} AUTHENTICATE PLAIN ${Buffer.from([user, masterUser, masterPassword].join('\0')).toString('base64')}`,
      );
      const answer = [await this.line()];
      while (answer.at(-1)?.startsWith('* ') && answer.length < 20) answer.push(await this.line());
      if (!answer.at(-1)?.startsWith(`${tag} OK`)) throw new Error('it refused the master login');
      // With it (RFC 8437) a client could go back to before login, and guess at the master password with no lockout.
      if (/\bUNAUTHENTICATE\b/i.test(answer.join(' ').replace(tag, '')))
        throw new Error('it offers UNAUTHENTICATE, which must be turned off');
      // An untagged OK here is the rest of its greeting.
      return answer.filter((line) => !line.startsWith('* OK'));
    });
  }

  close(): void {
    this.wire.socket.destroy();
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
