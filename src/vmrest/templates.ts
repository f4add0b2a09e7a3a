import { templates } from '../admin/rules/rules.js';
import type { Exchange, Resources } from './exchange.js';
import { Failure } from './failure.js';
import type { Fields } from './fields.js';
import { derivedId } from './item.js';
import { readOnly } from './read-only.js';

/** The template that Cisco ships, whose name scripts have written into them. */
const CISCO_DEFAULT = 'voicemailusertemplate';
export const TEMPLATE_FIELDS: readonly string[] = ['templateAlias', 'templateObjectId'];

const idOf = (name: string): string => derivedId('template', name);

/** The template that a request names, in its URL or its body. Undefined is the site's default. */
export async function templateIn({ service, parameters }: Exchange, body: Fields): Promise<string | undefined> {
  const names = await templates.names(service.database);
  const meant = new Set<string>();
  for (const fields of [parameters, body]) {
    for (const field of TEMPLATE_FIELDS) {
      const text = fields.text(field)?.trim();
      if (!text) continue;
      const lower = text.toLowerCase();
      const name = names.includes(text) ? text : names.find((each) => [each.toLowerCase(), idOf(each)].includes(lower));
      if (name) meant.add(name);
      else if (lower !== CISCO_DEFAULT) throw new Failure(400, `${field} names no template`);
    }
  }
  if (meant.size > 1) throw new Failure(400, 'the request names two different templates');
  return [...meant][0];
}

export const TEMPLATES: Resources = readOnly('/usertemplates', 'UserTemplate', 'template', async (database) =>
  (await templates.names(database)).map((name) => ({
    URI: `/vmrest/usertemplates/${idOf(name)}`,
    ObjectId: idOf(name),
    Alias: name,
    DisplayName: name,
  })),
);
