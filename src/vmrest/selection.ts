/** The `query`, `sort`, `rowsPerPage` and `pageNumber` of a list. */
import { Failure } from './failure.js';
import { booleanOf, type Fields } from './fields.js';
import type { Item } from './item.js';

export const MAX_ROWS_PER_PAGE = 20_000;

export interface Selection<Key> {
  readonly condition: { readonly key: Key; readonly isPrefix: boolean; readonly value: string } | null;
  readonly order: { readonly key: Key; readonly descending: boolean } | null;
  readonly offset: number;
  /** Infinity when the whole list is wanted. */
  readonly limit: number;
}

/** `keys` maps the fields that can be queried and sorted to what the caller knows them by. `flags` are the boolean ones. */
export function readSelection<Key>(
  parameters: Fields,
  keys: Readonly<Record<string, Key>>,
  flags: readonly string[],
): Selection<Key> {
  const read = (name: string, form: RegExp, example: string): [Key, string, string] | null => {
    const text = parameters.text(name)?.trim();
    if (!text) return null;
    const [, field, word = '', value = ''] = form.exec(text) ?? [];
    if (!field) throw new Failure(400, `${name} must be like ${example}`);
    const known = Object.entries(keys).find(([each]) => each.toLowerCase() === field.toLowerCase());
    if (!known) throw new Failure(400, `${name} takes one of these fields: ${Object.keys(keys).join(', ')}`);
    const isFlag = name === 'query' && flags.includes(known[0]);
    return [known[1], word.toLowerCase(), isFlag ? String(booleanOf(known[0], value.trim())) : value.trim()];
  };
  const query = read('query', /^\( *(\w+) +(is|startswith) (.*)\)$/i, '(field is value) or (field startswith value)');
  const sort = read('sort', /^\( *(\w+)(?: +(asc|desc))? *\)$/i, '(field asc) or (field desc)');
  const rows = parameters.whole('rowsPerPage');
  const page = parameters.whole('pageNumber') ?? 1;
  return {
    condition: query && { key: query[0], isPrefix: query[1] === 'startswith', value: query[2] },
    order: sort && { key: sort[0], descending: sort[1] === 'desc' },
    offset: Math.max(page - 1, 0) * (rows ?? MAX_ROWS_PER_PAGE),
    limit: page === 0 ? 0 : (rows ?? Infinity),
  };
}

export interface Listing {
  /** Counts every match. */
  readonly total: number;
  readonly items: readonly Item[];
}

/** For a list that is short enough to be read whole. */
export function selectFrom(all: readonly Item[], parameters: Fields): Listing {
  const names = [...new Set(all.flatMap(Object.keys))];
  if (names.length === 0) return { total: 0, items: [] };
  const keys = Object.fromEntries(names.map((name) => [name, name]));
  const flags = names.filter((name) => typeof all[0]?.[name] === 'boolean');
  const { condition, order, offset, limit } = readSelection(parameters, keys, flags);
  const textAt = (item: Item, key: string): string => String(item[key] ?? '').toLowerCase();

  const matches = all.filter((item) => {
    if (!condition) return true;
    const [text, wanted] = [textAt(item, condition.key), condition.value.toLowerCase()];
    return condition.isPrefix ? text.startsWith(wanted) : text === wanted;
  });
  if (order) {
    matches.sort((a, b) => textAt(a, order.key).localeCompare(textAt(b, order.key), 'en', { numeric: true }));
    if (order.descending) matches.reverse();
  }
  return { total: matches.length, items: matches.slice(offset, offset + limit) };
}
