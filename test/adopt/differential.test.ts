/** The drop-ins against the applications that they replace: each row is called on plain Asterisk and after `adopt`. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { ROOT } from '../support/command.js';
import { Site } from './differential/site.js';
import { ROWS } from './differential/table.js';

// A row is two calls, which spend their time waiting.
vi.setConfig({ maxConcurrency: 24 });

describe('calls', () => {
  const site = new Site();
  beforeAll(() => site.start());
  afterAll(() => site.stop());

  describe.each([
    ['old matcher', false],
    ['new matcher', true],
  ])('%s', (_name, isNew) => {
    beforeAll(() => site.useNewMatcher(isNew));

    for (const row of ROWS) {
      const callBothSides = site.add(row);
      test.concurrent(row.name, async ({ expect }) => {
        const { plain, adopted } = await callBothSides();
        expect(plain, 'plain Asterisk').toMatchObject(row.plain);
        expect(plain.endedBy, 'plain Asterisk').toMatch(/^(PBX|caller)$/);
        expect(plain.records, 'plain Asterisk').not.toEqual([]);
        for (const [field, value] of Object.entries(row.differs?.adopted ?? {})) {
          expect(plain[field], `plain Asterisk's ${field}`).toEqual(row.plain[field]);
          expect(plain[field], `a difference in ${field}`).not.toEqual(value);
        }
        expect(adopted, 'after adopt').toEqual({ ...plain, ...row.differs?.adopted });
      });
    }
  });
});

test.each([...new Set(ROWS.flatMap(({ differs }) => differs?.name ?? []))])('the manual lists: %s', (name) => {
  expect(readFileSync(join(ROOT, 'docs/dialplan.md'), 'utf8').replace(/\s+/g, ' ')).toContain(name);
});
