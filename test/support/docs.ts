import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './command.js';

/** The fenced blocks of a page in one language; with `heading`, only those in the sections that it matches. */
export function codeBlocks(page, language, heading = /^/) {
  const sections = readFileSync(join(ROOT, page), 'utf8')
    .split(/^## /m)
    .filter((section) => heading.test(section));
  return sections.flatMap((section) =>
    [...section.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map((match) => match[1]),
  );
}
