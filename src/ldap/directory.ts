import { connect, isIP, type Socket } from 'node:net';
import {
  AdminLimitExceededError,
  Client,
  type Entry,
  Filter,
  InvalidCredentialsError,
  NoSuchObjectError,
  SizeLimitExceededError,
} from 'ldapts';
import type { Logger } from 'pino';
import { hostOf } from '../auth/address.js';
import {
  type Comparison,
  type Directory,
  type DirectoryRefusal,
  type Leaving,
  StoreUnavailable,
} from '../auth/stores.js';
import { aliasesBy, STANDING_ATTRIBUTES, whyLeft } from './entry.js';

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
/** For a whole directory, and for one page of it. Active Directory sends at most 1,000 entries a page. */
const LISTING_MS = 300_000;
const PAGE_MS = 30_000;
const PAGE_SIZE = 500;
/** slapd drops an anonymous connection that has more than 100 requests waiting. */
const SEARCHES_AT_ONCE = 50;

/** Active Directory answers all of these with invalidCredentials, and gives its own code as `data NNN` in the text. */
const ACTIVE_DIRECTORY_REFUSALS: Readonly<Record<string, DirectoryRefusal>> = {
  530: 'inactive', // not at this hour
  531: 'inactive', // not from this workstation
  532: 'directory_password_expired',
  533: 'inactive', // disabled
  701: 'inactive', // the account has expired
  773: 'directory_password_expired', // it must be changed at the next logon
  775: 'locked',
};

function causeOf(error: Error): string {
  if (error instanceof InvalidCredentialsError) return 'it refuses LDAP_BIND_DN and LDAP_BIND_PASSWORD';
  return error instanceof NoSuchObjectError ? 'it shows no entry at LDAP_BASE_DN' : error.message;
}

/** An alias for which the filter does not find exactly one entry. */
export interface Mismatch {
  readonly alias: string;
  readonly matches: 'nobody' | 'several entries';
}

/** Finds the user's entry, then binds as it. Each check has a connection of its own, so there is none to go stale. */
export class LdapDirectory implements Directory {
  constructor(
    private readonly options: DirectoryOptions,
    private readonly log?: Logger,
  ) {}

  async verify(alias: string, password: string, begin: () => void): Promise<Comparison> {
    // An empty password makes an unauthenticated bind, which many servers answer with success (RFC 4513, 5.1.2).
    if (password === '') return { is: 'wrong' };
    return this.connected(async (client): Promise<Comparison> => {
      const found = await this.find(client, alias);
      if (!('entry' in found)) {
        // The caller is told no more than of an alias that does not exist.
        this.log?.warn(found, 'LDAP_FILTER does not find one entry for a directory user');
        return { is: 'wrong' };
      }
      begin();
      try {
        await client.bind(found.entry.dn, password);
        return { is: 'right' };
      } catch (error) {
        if (!(error instanceof InvalidCredentialsError)) throw error;
        const reason = ACTIVE_DIRECTORY_REFUSALS[/\bdata (\d{3})\b/.exec(error.message)?.[1] ?? ''];
        return reason ? { is: 'refused', reason } : { is: 'wrong' };
      }
    });
  }

  /** Looks for each alias. Throws `StoreUnavailable` unless it can connect, bind and read the base entry. */
  async check(aliases: readonly string[]): Promise<Mismatch[]> {
    await this.connected((client) => client.search(this.options.baseDn, { scope: 'base', attributes: ['1.1'] }));
    const mismatches: Mismatch[] = [];
    for (let from = 0; from < aliases.length; from += SEARCHES_AT_ONCE) {
      const batch = aliases.slice(from, from + SEARCHES_AT_ONCE);
      const entries = await this.connected((client) => Promise.all(batch.map((alias) => this.find(client, alias))));
      mismatches.push(...entries.filter((each) => 'matches' in each));
    }
    return mismatches;
  }

  aliasesInGoodStanding(): Promise<Set<string>> {
    const { baseDn, filter } = this.options;
    const aliases = aliasesBy(filter);
    const search = {
      filter: filter.replace(/\**\{alias\}\**/g, '*'),
      attributes: [...aliases.attributes, ...STANDING_ATTRIBUTES],
      paged: { pageSize: PAGE_SIZE },
    };
    return this.connected(async (client) => {
      const found = new Set<string>();
      try {
        for await (const { searchEntries } of client.searchPaginated(baseDn, search))
          for (const entry of searchEntries.filter((each) => !whyLeft(each, Date.now())))
            for (const alias of aliases.of(entry)) found.add(alias);
      } catch (error) {
        if (!(error instanceof SizeLimitExceededError || error instanceof AdminLimitExceededError)) throw error;
      }
      return found;
    }, LISTING_MS);
  }

  async whyLeft(aliases: readonly string[]): Promise<(Leaving | null)[]> {
    const found = await this.connected(
      (client) => Promise.all(aliases.map((alias) => this.find(client, alias, STANDING_ATTRIBUTES))),
      LISTING_MS,
    );
    return found.map((each) =>
      'entry' in each ? whyLeft(each.entry, Date.now()) : each.matches === 'nobody' ? 'gone' : null,
    );
  }

  private async find(client: Client, alias: string, attributes = ['1.1']): Promise<{ entry: Entry } | Mismatch> {
    const filter = this.options.filter.replaceAll('{alias}', () => Filter.escape(alias));
    const { searchEntries } = await client.search(this.options.baseDn, { filter, attributes, sizeLimit: 2 });
    const [entry, another] = searchEntries;
    return entry?.dn && !another ? { entry } : { alias, matches: another ? 'several entries' : 'nobody' };
  }

  private async connected<T>(work: (client: Client) => Promise<T>, deadlineMs = DEADLINE_MS): Promise<T> {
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
      timeout: Math.min(deadlineMs, PAGE_MS),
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
        deadline = setTimeout(reject, deadlineMs, new Error('no answer in time'));
      });
      return await Promise.race([session(), late]);
    } catch (error) {
      throw new StoreUnavailable('directory', causeOf(error as Error));
    } finally {
      clearTimeout(deadline);
      client.unbind().catch(() => {});
    }
  }
}
