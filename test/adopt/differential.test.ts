/** The drop-ins against the applications that they replace: each row is called on plain Asterisk and after `adopt`. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { ROOT } from '../support/command.js';
import { Site } from './differential/site.js';
import { HAND_OVERS, ROWS } from './differential/table.js';

// A row is two calls, which spend their time waiting.
vi.setConfig({ maxConcurrency: 24 });

/** Every value within an outcome, by its path. */
const leavesOf = (value: object, path = ''): Record<string, string> =>
  Object.assign(
    {},
    ...Object.entries(value).map(([key, part]) =>
      typeof part === 'object' ? leavesOf(part, `${path}${key}.`) : { [path + key]: part },
    ),
  );

describe('calls', () => {
  const site = new Site();
  beforeAll(() => site.start());
  afterAll(() => site.stop());

  describe.each([
    ['old matcher', false, ROWS],
    ['new matcher', true, HAND_OVERS],
  ])('%s', (_name, isNew, rows) => {
    beforeAll(() => site.useNewMatcher(isNew));

    for (const row of rows) {
      const callBothSides = site.add(row);
      test.concurrent(row.name, async ({ expect }) => {
        const { plain, adopted } = await callBothSides();
        expect(plain, 'plain Asterisk').toMatchObject(row.plain);
        expect(plain.endedBy, 'plain Asterisk').toMatch(/^(PBX|caller)$/);
        expect(plain.records, 'plain Asterisk').not.toEqual([]);
        const differences = Object.assign({}, ...Object.values(row.differs ?? {}).map((each) => leavesOf(each)));
        for (const [path, value] of Object.entries(differences))
          expect(leavesOf(row.plain)[path] ?? value, `a difference in ${path}`).not.toEqual(value);
        expect(leavesOf(adopted), 'after adopt').toEqual({ ...leavesOf(plain), ...differences });
        if (row.warning) expect(site.report).toContain(row.warning);
      });
    }
  });
});

test.each([...new Set(ROWS.flatMap(({ differs }) => Object.keys(differs ?? {})))])('the manual lists: %s', (name) => {
  expect(readFileSync(join(ROOT, 'docs/dialplan.md'), 'utf8').replace(/\s+/g, ' ')).toContain(name);
});
