import { rowNames } from '../admin/editable.js';
import type { Database } from '../postgres/database.js';
import type { Resources } from './exchange.js';
import { Failure, noSuchItem } from './failure.js';
import { derivedId, type Item } from './item.js';

/** The template that Cisco ships, whose name scripts have written into them. */
const CISCO_DEFAULT = 'voicemailusertemplate';

/** The template that `templateAlias` means. Undefined is the site's default. */
export async function templateNamed(database: Database, alias: string | undefined): Promise<string | undefined> {
  if (!alias) return undefined;
  const names = await rowNames(database, 'user_templates');
  const name = names.find((each) => each === alias) ?? names.find((each) => each.toLowerCase() === alias.toLowerCase());
  if (!name && alias.toLowerCase() !== CISCO_DEFAULT) throw new Failure(400, 'templateAlias names no template');
  return name;
}

async function allTemplates(database: Database): Promise<Item[]> {
  return (await rowNames(database, 'user_templates')).map((name) => {
    const id = derivedId('template', name);
    return { URI: `/vmrest/usertemplates/${id}`, ObjectId: id, Alias: name, DisplayName: name };
  });
}

export const TEMPLATES: Resources = {
  '/usertemplates': {
    GET: async (exchange) => exchange.list('UserTemplate', await allTemplates(exchange.service.database)),
  },
  '/usertemplates/:template': {
    async GET(exchange) {
      const templates = await allTemplates(exchange.service.database);
      const template = templates.find(({ ObjectId }) => ObjectId === exchange.id('template'));
      if (!template) throw noSuchItem('template');
      return exchange.item('UserTemplate', template);
    },
  },
};
