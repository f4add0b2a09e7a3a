/** Reads the flat JSON or XML of a request. The parsers' own errors quote the body, so none is passed on. */
import { parseXml, XmlElement } from '@rgrove/parse-xml';
import { decodeBody } from './decode-body.js';
import { Failure } from './failure.js';
import { Fields } from './fields.js';

type Field = [name: string, value: string];

const tooDeep = (): Failure => new Failure(400, 'the body is too deep: a field holds only text');

function parsed<T>(format: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw error instanceof RangeError ? tooDeep() : new Failure(400, `the body is not well-formed ${format}`);
  }
}

function textOf(value: unknown): string {
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
    throw new Failure(400, 'a number that long loses digits in JSON; send it as a string');
  if (typeof value === 'string' && /\p{Surrogate}/u.test(value))
    throw new Failure(400, 'a field holds half of a UTF-16 pair, which is not text');
  if (typeof value !== 'object') return String(value);
  // Clients that made their JSON from XML write an empty element as [] or {}.
  if (value === null || Object.keys(value).length === 0) return '';
  throw tooDeep();
}

function jsonEntries(body: string): Field[] {
  const object = parsed<unknown>('JSON', () => JSON.parse(body));
  if (typeof object !== 'object' || object === null || Array.isArray(object))
    throw new Failure(400, 'the body must be a JSON object');
  return Object.entries(object).map(([name, value]) => [name, textOf(value)]);
}

const elementsIn = ({ children }: XmlElement): XmlElement[] => children.filter((child) => child instanceof XmlElement);
const localName = ({ name }: XmlElement): string => name.slice(name.indexOf(':') + 1);

function xmlEntries(body: string, itemName: string): Field[] {
  if (/<!DOCTYPE/i.test(body)) throw new Failure(400, 'XML with a DTD is refused');
  const { root } = parsed('XML', () => parseXml(body.trim()));
  if (!root || localName(root).toLowerCase() !== itemName.toLowerCase())
    throw new Failure(400, `the root element must be ${itemName}`);
  return elementsIn(root).map((field) => {
    if (elementsIn(field).length > 0) throw tooDeep();
    return [localName(field), field.text.trim()];
  });
}

export function readBody(contentType: string, body: Buffer, itemName: string): Fields {
  if (/^application\/json\s*(;|$)/i.test(contentType)) return new Fields(jsonEntries(decodeBody(contentType, body)));
  if (/^(application|text)\/xml\s*(;|$)/i.test(contentType))
    return new Fields(xmlEntries(decodeBody(contentType, body), itemName));
  throw new Failure(415, 'Content-Type must be application/json or application/xml');
}
