import type { Database } from '../postgres/database.js';
import type { Resources } from './exchange.js';
import { noSuchItem } from './failure.js';
import type { Item } from './item.js';

/** A short list at `path`, and each of its items under its ObjectId. */
export const readOnly = (
  path: string,
  name: string,
  noun: string,
  all: (database: Database) => Promise<Item[]>,
): Resources => ({
  [path]: { GET: async (exchange) => exchange.list(name, await all(exchange.service.database)) },
  [`${path}/:item`]: {
    async GET(exchange) {
      const item = (await all(exchange.service.database)).find(({ ObjectId }) => ObjectId === exchange.id('item'));
      if (!item) throw noSuchItem(noun);
      return exchange.item(name, item);
    },
  },
});
