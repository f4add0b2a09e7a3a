import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Logger } from 'pino';
import type { AuthContext } from '../auth/context.js';
import type { Database, Work } from '../postgres/database.js';
import type { Caller } from './caller.js';
import { Fields } from './fields.js';
import { formatFor } from './formats.js';
import type { Item } from './item.js';
import { refuseMisplaced } from './misplaced.js';
import { readBody } from './read-body.js';
import { type Listing, selectFrom } from './selection.js';

export interface VmrestContext {
  readonly auth: AuthContext;
  readonly database: Database;
  readonly log: Logger;
  /** Where scripts reach the server. */
  readonly url: URL;
}

export type Operation = (exchange: Exchange) => Promise<FastifyReply>;

/** What one path answers to. */
export interface Resource {
  readonly GET?: Operation;
  readonly POST?: Operation;
  readonly PUT?: Operation;
  readonly DELETE?: Operation;
  /** A help-desk user may write here too, as the handlers keep them within their limits. */
  readonly helpDeskWrites?: true;
}

/** By their paths under /vmrest. */
export type Resources = Readonly<Record<string, Resource>>;

/** One request by a caller who has signed in, and its reply. */
export class Exchange {
  constructor(
    readonly service: VmrestContext,
    readonly caller: Caller,
    readonly request: FastifyRequest,
    private readonly reply: FastifyReply,
  ) {}

  /** An ObjectId in the path. */
  id(name: string): string {
    return ((this.request.params as Record<string, string>)[name] ?? '').toLowerCase();
  }

  get parameters(): Fields {
    return new Fields(new URLSearchParams(/\?(.*)/.exec(this.request.url)?.[1]));
  }

  body(itemName: string): Fields {
    const { headers, body } = this.request;
    const fields = readBody(headers['content-type'] ?? '', Buffer.isBuffer(body) ? body : Buffer.alloc(0), itemName);
    refuseMisplaced(fields, itemName);
    return fields;
  }

  /** One transaction, whose audit events name the caller. */
  change<T>(work: Work<T>): Promise<T> {
    return this.service.database.transaction(this.caller.origin, work);
  }

  item(name: string, item: Item): FastifyReply {
    const format = formatFor(this.request);
    return this.reply.type(format.type).send(format.item(name, item));
  }

  async page(name: string, { total, items }: Listing): Promise<FastifyReply> {
    const format = formatFor(this.request);
    const text = await format.list(name, total, items);
    return this.reply.type(format.type).send(text);
  }

  /** Sends those of `all` that the request selects. */
  list(name: string, all: readonly Item[]): Promise<FastifyReply> {
    return this.page(name, selectFrom(all, this.parameters));
  }

  /** Clients cut the id from the end of the body, so it is the bare path in either format. */
  created(path: string): FastifyReply {
    return this.reply.code(201).header('location', new URL(path, this.service.url).href).type('text/plain').send(path);
  }

  done(): FastifyReply {
    return this.reply.code(204).send();
  }
}
