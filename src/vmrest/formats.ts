import { setImmediate as nextTurn } from 'node:timers/promises';
import type { FastifyRequest } from 'fastify';
import type { Failure } from './failure.js';
import type { Item } from './item.js';

export interface Format {
  readonly type: string;
  item(name: string, item: Item): string;
  list(name: string, total: number, items: readonly Item[]): Promise<string>;
  failure(failure: Failure): string;
}

const ITEMS_A_TURN = 250;
const DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>';

const texts = (item: Item): [string, string][] =>
  Object.entries(item).flatMap(([name, value]) => (value === null ? [] : [[name, String(value)]]));

/** A long list must not hold up the calls that this process is answering. */
async function writeEach(items: readonly Item[], write: (item: Item) => string): Promise<string[]> {
  const written: string[] = [];
  for (const item of items) {
    if (written.push(write(item)) % ITEMS_A_TURN === 0) await nextTurn();
  }
  return written;
}

const jsonObject = (item: Item): string => JSON.stringify(Object.fromEntries(texts(item)));

const JSON_FORMAT: Format = {
  type: 'application/json; charset=utf-8',
  item: (_name, item) => jsonObject(item),
  // As Cisco has it: one item is not in an array, and with none there is no key.
  async list(name, total, items) {
    const objects = (await writeEach(items, jsonObject)).join(',');
    const rest = items.length === 0 ? '' : `,"${name}":${items.length === 1 ? objects : `[${objects}]`}`;
    return `{"@total":"${total}"${rest}}`;
  },
  failure: ({ code, message }) => JSON.stringify({ errors: { code, message } }),
};

/** XML has no way to write the last two characters of the plane, which a name could hold. */
const escaped = (text: string): string =>
  text.replace(/[\uFFFE\uFFFF]/g, '\uFFFD').replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

function element(name: string, item: Item): string {
  const fields = texts(item).map(([field, text]) => `<${field}>${escaped(text)}</${field}>`);
  return `<${name}>${fields.join('')}</${name}>`;
}

const XML_FORMAT: Format = {
  type: 'application/xml; charset=utf-8',
  item: (name, item) => DECLARATION + element(name, item),
  async list(name, total, items) {
    const elements = await writeEach(items, (item) => element(name, item));
    const root = `${name.replace(/y$/, 'ie').replace(/s$/, 'se')}s`;
    return `${DECLARATION}<${root} total="${total}">${elements.join('')}</${root}>`;
  },
  failure: ({ code, message }) => `${DECLARATION}<ErrorDetails>${element('errors', { code, message })}</ErrorDetails>`,
};

export const formatFor = ({ headers }: FastifyRequest): Format =>
  /application\/json/i.test(headers.accept ?? '') ? JSON_FORMAT : XML_FORMAT;
