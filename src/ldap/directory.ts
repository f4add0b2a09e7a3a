import { connect, isIP, type Socket } from 'node:net';
import { Client, Filter, InvalidCredentialsError } from 'ldapts';
import { hostOf } from '../auth/address.js';
import { type Directory, StoreUnavailable } from '../auth/stores.js';

export interface DirectoryOptions {
  /** `ldaps://`, or `ldap://` with StartTLS. There is no way to turn TLS off. */
  readonly url: string;
  readonly baseDn: string;
  /** Finds a user's entry; `{alias}` stands for their alias. */
  readonly filter: string;
  /** Who searches. Anonymous if missing. */
  readonly bindDn?: string;
  readonly bindPassword?: string;
  readonly ca?: Buffer;
}

/** Well within an attempt's reservation. */
const DEADLINE_MS = 4000;

/** Finds the user's entry, then binds as it. Each check has a connection of its own, so there is none to go stale. */
export class LdapDirectory implements Directory {
  constructor(private readonly options: DirectoryOptions) {}

  verify(alias: string, password: string): Promise<boolean> {
    // An empty password makes an unauthenticated bind, which many servers answer with success (RFC 4513, 5.1.2).
    if (password === '') return Promise.resolve(false);
    return this.connected(async (client) => {
      const filter = this.options.filter.replaceAll('{alias}', () => Filter.escape(alias));
      const { searchEntries } = await client.search(this.options.baseDn, { filter, attributes: ['1.1'], sizeLimit: 2 });
      const [entry, another] = searchEntries;
      if (!entry?.dn || another) return false;
      try {
        await client.bind(entry.dn, password);
        return true;
      } catch (error) {
        if (error instanceof InvalidCredentialsError) return false;
        throw error;
      }
    });
  }

  /** Throws `StoreUnavailable` unless it can connect, bind and read the base entry. */
  async check(): Promise<void> {
    await this.connected((client) => client.search(this.options.baseDn, { scope: 'base', attributes: ['1.1'] }));
  }

  private async connected<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const { url, ca, bindDn, bindPassword } = this.options;
    const host = hostOf(new URL(url));
    const tls = { ca, host, servername: isIP(host) ? undefined : host, rejectUnauthorized: true };
    const implicit = url.startsWith('ldaps:');
    // After a lost connection the client would quietly make a new one, and send the password without StartTLS.
    let connections = 0;
    const createConnection = ((port: number): Socket => {
      if (++connections > 1) throw new Error('the connection was lost');
      return connect(port, host);
    }) as typeof connect;
    const client = new Client({
      url,
      timeout: DEADLINE_MS,
      connectTimeout: DEADLINE_MS,
      ...(implicit ? { tlsOptions: tls } : { createConnection }),
    });
    const session = async (): Promise<T> => {
      if (!implicit) await client.startTLS(tls);
      if (bindDn) await client.bind(bindDn, bindPassword);
      return work(client);
    };

    let deadline: NodeJS.Timeout | undefined;
    try {
      const late = new Promise<never>((_, reject) => {
        deadline = setTimeout(reject, DEADLINE_MS, new Error('no answer in time'));
      });
      return await Promise.race([session(), late]);
    } catch (error) {
      const cause =
        error instanceof InvalidCredentialsError
          ? 'it refuses LDAP_BIND_DN and LDAP_BIND_PASSWORD'
          : (error as Error).message;
      throw new StoreUnavailable('directory', cause);
    } finally {
      clearTimeout(deadline);
      client.unbind().catch(() => {});
    }
  }
}
